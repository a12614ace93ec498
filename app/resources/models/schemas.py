"""The answers of /v1/models. The request bodies, one for each kind of model, are in `kinds`."""

from pydantic import ConfigDict

from app.infra.web.collections import StoredItem


class ModelListed(StoredItem):
    kind: str
    description: str | None = None
    ratings: list[str]
    sectors: list[str] | None = None
    period: float


class ModelOut(ModelListed):
    """Also has the fields that its kind was given. A coupled one adds `tendency_law`."""

    model_config = ConfigDict(extra="allow")
