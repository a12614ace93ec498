"""The JSON schema of the factor model, and its conversion to the checked model."""

import operator
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field

from app.core.choices import Choice
from app.core.problems import InvalidInput, listing, located_at
from app.core.warning_codes import Severity, WarningCode
from app.core.warnings import ResultWarning
from app.infra.web.schema import is_unset
from app.resources.models.kinds.base import (
    CorrelationLoader,
    MatrixField,
    ModelSchema,
    Name,
    OptionalRatings,
    Sectors,
    Table,
    all_different,
)
from app.resources.models.kinds.factor_regression import FactorRegressionSchema
from app.resources.models.kinds.macro_driver import MacroDriverSchema
from app.risk.models.factor.link import MacroLink
from app.risk.models.factor.model import FactorModel
from app.risk.models.factor.parameters import MAX_CORRELATION
from app.risk.numerics.arrays import Floats
from app.risk.numerics.months import whole_months
from app.risk.ratings.correlation_matrix import semidefinite
from app.risk.ratings.transition_matrix import checked_correlation

MAX_FACTORS = 1000
LASTING = 0.1
"""From this autocorrelation, quarters or months give about the tail of whole years, or more."""

Correlation = Annotated[float, Field(ge=0, le=MAX_CORRELATION)]
Factors = Annotated[
    list[Name], Field(min_length=1, max_length=MAX_FACTORS), AfterValidator(all_different)
]
Weight = Annotated[float, Field(ge=-1000, le=1000)]
ByRating = Correlation | list[Correlation]


class Copula(Choice):
    """The joint distribution of the obligors' latent variables: Gaussian or Student's t."""

    GAUSSIAN = "gaussian"
    T = "t"


class FactorSchema(ModelSchema):
    """A Gaussian or t copula on a transition matrix, with one systematic factor, one per
    sector, or named factors on which each obligor has loadings."""

    needs_ratings: ClassVar[bool] = False

    kind: Literal["factor"]
    ratings: OptionalRatings = Field(default_factory=list)
    """The non-default ratings, best first. If the model names a stored matrix, they default to that
    matrix's ratings."""
    matrix: MatrixField | None = None
    """The transition probabilities for one period (a row per rating, and a column per rating and
    then default), or a stored matrix's id. Without `ratings` and a matrix, every position needs its
    own `pd`."""
    asset_correlation: ByRating | Literal["basel"] | dict[Name, ByRating] | None = None
    """The share of an obligor's latent variance that its systematic factor explains: one number, a
    list with one per rating, or `"basel"` for the Basel corporate formula. With `sectors`, it may
    also map each sector to a number or a list. A position's own comes first. With `factors`, the
    loadings are scaled to it, and are taken as they are without it."""
    sectors: Sectors | None = None
    """The names of the sectors, each with a factor of its own. By default all obligors share one
    factor."""
    sector_correlation: Annotated[float, Field(ge=-1, le=1)] | Table | None = None
    """The correlation between the sectors' factors: one number for all pairs, or a matrix in the
    order of `sectors`. Required with two or more sectors; 1 makes a single factor."""
    factors: Factors | None = Field(None, exclude_if=is_unset)
    """In place of `sectors`: the names of the factors on which positions have `loadings`."""
    factor_correlation: Annotated[float, Field(ge=-1, le=1)] | Table | str | None = Field(
        None, exclude_if=is_unset
    )
    """The correlation between the `factors`: one number for all pairs, a matrix in their order, or
    the id of a stored correlation matrix, which can also bring their names. By default 0, with a
    warning."""
    factor_tags: dict[Name, Weight] | None = Field(None, max_length=20, exclude_if=is_unset)
    """{tag: weight}, such as `{"sector": 0.4, "country": 0.2}`. A position without loadings of its
    own loads with that weight on the factor that its value of the tag names."""
    autocorrelation: Correlation = Field(0, exclude_if=operator.not_)
    """The correlation between each factor and itself one year later. By default 0: every period's
    factors are drawn anew."""
    copula: Copula = Copula.GAUSSIAN
    """`gaussian`, or `t`, which makes joint defaults likelier and needs `degrees_of_freedom`."""
    degrees_of_freedom: Annotated[float, Field(ge=1, le=1e6)] | None = None
    """The t copula's degrees of freedom. Fewer give a heavier tail."""
    macro: MacroDriverSchema | None = None
    """The macro covariates through which a macro scenario moves the factor. Needs `regression`."""
    regression: FactorRegressionSchema | None = None
    """The factor's linear dependence on the covariates in `macro`. Needs `macro`."""

    def with_correlations(self, load: CorrelationLoader) -> Self:
        if not isinstance(self.factor_correlation, str):
            return self
        stored = load(self.factor_correlation, pointer := "/factor_correlation")
        if not (factors := self.factors or list(stored.factors)):
            detail = (
                "The stored correlation matrix has no names, so give the `factors` in its order."
            )
            raise InvalidInput(detail, pointer="/factors")
        matrix, warnings = stored.for_model(factors, pointer)
        filled = {"factors": factors, "factor_correlation": matrix.tolist()}
        return self.model_copy(update=filled | {"warnings": [*self.warnings, *warnings]})

    def build(self) -> tuple[FactorModel, list[ResultWarning]]:
        if (self.copula == Copula.T) != (self.degrees_of_freedom is not None):
            detail = 'Give `degrees_of_freedom` together with `"copula": "t"`.'
            raise InvalidInput(detail, pointer="/degrees_of_freedom")
        matrix, warnings = self.optional_matrix(self.matrix)
        self._check_factors()
        between, repairs = self._between_factors()
        link = self._link(between)
        model = FactorModel(
            ratings=tuple(self.ratings),
            sectors=tuple(self.sectors or ()),
            period=self.period,
            matrix=matrix,
            asset_correlation=self._asset_correlation(),
            between_factors=between,
            degrees_of_freedom=self.degrees_of_freedom,
            link=link,
            factor_names=tuple(self.factors or ()),
            tag_weights=tuple((self.factor_tags or {}).items()),
            has_correlation=self.asset_correlation is not None,
            autocorrelation=self.autocorrelation,
        )
        warnings += [*repairs, *self._period_warnings()]
        return model, [*warnings, *(link.macro.warnings if link else ())]

    def _check_factors(self) -> None:
        if self.factors and self.sectors:
            detail = (
                'Give either `sectors` or `factors`. With `"factor_tags": {"sector": 1}`, each'
                " position loads on the factor that its sector names."
            )
            raise InvalidInput(detail, pointer="/factors")
        for name in ("factor_correlation", "factor_tags"):
            if getattr(self, name) is not None and not self.factors:
                raise InvalidInput(f"`{name}` needs the names in `factors`.", pointer=f"/{name}")
        if self.asset_correlation is None and not self.factors:
            detail = "Give an `asset_correlation`, or `factors` on which positions have loadings."
            raise InvalidInput(detail, pointer="/asset_correlation")

    def _period_warnings(self) -> list[ResultWarning]:
        """Warn that short periods average the bad ones away, unless the factors last."""
        is_yearly, lasts = self.asset_correlation == "basel", self.autocorrelation >= LASTING
        if self.period > 0.99 or (lasts and not is_yearly) or self.macro:
            return []
        if lasts:
            detail = (
                f"Basel's correlations are for periods of a year, not of {self.period:.3g}. With an"
                " `autocorrelation` they can give a one-year tail that is too thin or too heavy:"
                " compare it with that of a `period` of 1."
            )
            return [ResultWarning(WarningCode.SHORT_PERIODS, detail, Severity.MEDIUM)]
        detail = (
            f"The factors hardly last beyond {self.period:.3g} years, so good and bad periods"
            " cancel within a year. With a correlation meant for whole years, such as Basel's, the"
            " one-year 99.9% VaR comes out up to 37% too low for quarters and 56% for months. Use a"
            " `period` of 1, or a correlation and an `autocorrelation` estimated at this period."
        )
        return [ResultWarning(WarningCode.SHORT_PERIODS, detail)]

    def _link(self, between: Floats) -> MacroLink | None:
        if self.macro is None and self.regression is None:
            return None
        if self.macro is None or self.regression is None:
            pointer = "/macro" if self.macro is None else "/regression"
            raise InvalidInput("Give `macro` and `regression` together.", pointer=pointer)
        for name in ("factors", "autocorrelation"):
            if getattr(self, name):
                detail = f"A `regression` gives a single factor its path, so leave out `{name}`."
                raise InvalidInput(detail, pointer=f"/{name}")
        if (between != 1).any():
            detail = "A `regression` explains a single factor, so the sectors' correlation is 1."
            raise InvalidInput(detail, pointer="/sector_correlation")
        whole_months(self.period, "period")
        return self.regression.build(self.macro)

    def _asset_correlation(self) -> Floats | None:
        given, pointer = self.asset_correlation, "/asset_correlation"
        if given is None or isinstance(given, str):
            return None
        if not isinstance(given, dict):
            rows = [given] * len(self.sectors or [None])
        elif self.sectors and set(given) == set(self.sectors):
            rows = [given[sector] for sector in self.sectors]
        else:
            detail = f"Its keys must be the model's `sectors`: {listing(self.sectors or ['none'])}."
            raise InvalidInput(detail, pointer=pointer)
        for row in rows:
            if isinstance(row, list) and len(row) != (len(self.ratings) or -1):
                detail = f"Expected one for each of {len(self.ratings)} ratings, not {len(row)}."
                raise InvalidInput(detail, pointer=pointer)
        return np.array([np.broadcast_to(row, len(self.ratings) or 1) for row in rows], dtype=float)

    def _between_factors(self) -> tuple[Floats, list[ResultWarning]]:
        """The correlation matrix of the named factors or of the sectors, and any warnings."""
        noun, names = ("factor", self.factors) if self.factors else ("sector", self.sectors or [])
        given, size, warnings = getattr(self, f"{noun}_correlation"), len(names), []
        if self.factors and self.sector_correlation is not None:
            detail = "A model with `factors` takes a `factor_correlation` instead."
            raise InvalidInput(detail, pointer="/sector_correlation")
        if self.factors and given is None and size > 1:
            detail = "The factors were taken as independent, as there is no `factor_correlation`."
            warnings.append(ResultWarning(WarningCode.FACTORS_INDEPENDENT, detail))
        elif (given is None and size > 1) or (given is not None and not size):
            detail = "Give `sectors` and `sector_correlation` together. 1 means a single factor."
            raise InvalidInput(detail, pointer="/sector_correlation")
        with located_at(f"/{noun}_correlation"):
            if isinstance(given, list):
                matrix = checked_correlation(given, size, f"a row and a column per {noun}")
            else:
                matrix = np.where(np.eye(size or 1, dtype=bool), 1.0, given or 0.0)
            matrix, repairs = semidefinite(matrix, names)
        return matrix, warnings + repairs
