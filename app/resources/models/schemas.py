"""The answers of /v1/models. The request bodies, one for each kind of model, are in `kinds`."""

from pydantic import ConfigDict

from app.infra.web.collections import StoredItem


class ModelListed(StoredItem):
    """A stored or built-in model as a list shows it, without its parameters."""

    kind: str
    """The type of model, such as `factor` or `coupled`."""
    description: str | None = None
    ratings: list[str]
    """The non-default ratings, best first. Empty if the model goes by PDs alone."""
    sectors: list[str] | None = None
    """The sectors that the model tells apart, if it was given any."""
    period: float
    """The length of one step of the model, in years."""


class ModelOut(ModelListed):
    """A stored or built-in model, with all the parameters of its kind as further fields.

    A `coupled` model also shows `tendency_law`: the probability of each combination of favourable
    (`1`) and adverse (`0`) periods, with a digit per rating, or per rating and sector.
    """

    model_config = ConfigDict(extra="allow")
