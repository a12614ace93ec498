"""The terms of an intensity model: its covariates, in the order of their coefficients."""

from collections import Counter
from dataclasses import dataclass

from app.core.problems import InvalidInput, listing
from app.risk.scenarios.macro_series import Covariate

MOMENTUM = ("up", "down")
"""The two indicator terms for an upgrade and a downgrade within the last `MOMENTUM_MONTHS`."""
MOMENTUM_MONTHS = 12


@dataclass(frozen=True)
class ObligorCovariate:
    """A characteristic of an obligor, numeric or categorical, that acts on its intensities."""

    name: str
    labels: tuple[str, ...] = ()
    """The categories, or none for a number. The first is the reference; each other one gets an
    indicator term."""
    fitted_range: tuple[float, float] | None = None
    """A numeric covariate's lowest and highest value in the data that the model was fitted on."""

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of its regression terms: its own name, or `name=label` for each indicator."""
        if not self.labels:
            return (self.name,)
        return tuple(f"{self.name}={label}" for label in self.labels[1:])


@dataclass(frozen=True)
class Terms:
    """An intensity model's regression terms, in the order of its coefficients: obligor covariates,
    then the momentum indicators `up` and `down` if used, then macro covariates.

    The `*_part` properties give each kind's slice of a vector of coefficients.
    """

    obligor: tuple[ObligorCovariate, ...] = ()
    momentum: bool = False
    """Whether the model has terms for an upgrade and a downgrade within the last twelve months."""
    macro: tuple[Covariate, ...] = ()

    def __post_init__(self) -> None:
        if repeated := [label for label, count in Counter(self.labels).items() if count > 1]:
            raise InvalidInput(f"More than one covariate is called {listing(repeated)}.")

    @property
    def labels(self) -> tuple[str, ...]:
        return (
            *(term for covariate in self.obligor for term in covariate.terms),
            *(MOMENTUM if self.momentum else ()),
            *(covariate.label for covariate in self.macro),
        )

    @property
    def obligor_part(self) -> slice:
        return slice(sum(len(covariate.terms) for covariate in self.obligor))

    @property
    def momentum_part(self) -> slice:
        return slice(self.obligor_part.stop, self.macro_part.start)

    @property
    def macro_part(self) -> slice:
        return slice(self.obligor_part.stop + self.momentum * len(MOMENTUM), None)
