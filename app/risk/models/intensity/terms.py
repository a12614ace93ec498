"""The covariates of an intensity model, in the order of its coefficients."""

from collections import Counter
from dataclasses import dataclass

from app.core.problems import InvalidInput, listing
from app.risk.scenarios.macro_series import Covariate

MOMENTUM = ("up", "down")
MOMENTUM_MONTHS = 12


@dataclass(frozen=True)
class ObligorCovariate:
    """A column of numbers, or of labels, each of which but the first becomes an indicator."""

    name: str
    labels: tuple[str, ...] = ()
    fitted_range: tuple[float, float] | None = None

    @property
    def terms(self) -> tuple[str, ...]:
        if not self.labels:
            return (self.name,)
        return tuple(f"{self.name}={label}" for label in self.labels[1:])


@dataclass(frozen=True)
class Terms:
    """The obligor's own covariates, then `up` and `down` if wanted, then the macro covariates."""

    obligor: tuple[ObligorCovariate, ...] = ()
    momentum: bool = False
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
