"""What a result calls its inputs."""

from app.resources.models.kinds.base import ModelSchema
from app.resources.models.service import MODELS, BuiltModel


def name_or_hash(name: str | None, noun: str, content_hash: str) -> str:
    """The start of its hash tells one input without a name from another."""
    return name or f"unnamed {noun} {content_hash[:8]}"


def model_name(given: str | ModelSchema, built: BuiltModel) -> str:
    if isinstance(given, str) and given in MODELS.built_ins:
        return given
    kind = getattr(built.schema, "kind", "")
    return name_or_hash(built.schema.name, f"{kind} model", built.content_hash)
