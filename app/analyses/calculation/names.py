"""The names by which a result refers to its portfolio, model and scenario."""

from app.resources.models.kinds.base import ModelSchema
from app.resources.models.service import MODELS, BuiltModel


def name_or_hash(name: str | None, noun: str, content_hash: str) -> str:
    """An input's name or, if it has none, its kind and the start of its content hash."""
    return name or f"unnamed {noun} {content_hash[:8]}"


def model_name(given: str | ModelSchema, built: BuiltModel) -> str:
    """The id of a built-in model, and otherwise the model's own name or the start of its hash."""
    if isinstance(given, str) and given in MODELS.built_ins:
        return given
    kind = getattr(built.schema, "kind", "")
    return name_or_hash(built.schema.name, f"{kind} model", built.content_hash)
