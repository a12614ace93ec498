"""The options of a portfolio loss calculation, such as its horizon, method and confidence
levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from app.core.problems import InvalidInput
from app.risk.measures.estimate import Method
from app.risk.measures.tranches import Tranche
from app.risk.portfolio.cell_mapping import PdSource
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.revaluation import ByRating, RatingPrices, in_scale_order, one_for_each
from app.risk.portfolio.terms import TermRules
from app.risk.portfolio.valuation import LgdModel, LossKind, LossRule
from app.risk.scenarios.interface import FixedScenario

SCENARIO_UNDER_A_YEAR = "The twelve-month expected credit loss needs a scenario of at least a year."


@dataclass(frozen=True, kw_only=True)
class LossSpecification:
    """The options of a loss calculation: every input except the portfolio and the model.

    A field that has no description here means what the request's field of that name does: see
    docs/losses.md.
    """

    horizon: float = 1
    periods: int = 1
    """The horizon as a number of the model's periods."""
    fixed_scenario: FixedScenario = field(default_factory=FixedScenario)

    loss: LossKind = LossKind.DEFAULT
    lgd: float | None = None
    lgd_model: LgdModel = LgdModel.INDEPENDENT
    rating_values: ByRating | None = None
    spreads: ByRating | None = None
    grade_losses: ByRating | Mapping[str, ByRating] | None = None

    rating_groups: Mapping[str, Sequence[str]] | None = None
    """For a model with its own rating scale: the portfolio's labels that each model rating
    covers."""
    rating_map: Mapping[str, str] = field(default_factory=dict)
    sector_map: Mapping[str, str] = field(default_factory=dict)
    pd_source: PdSource = PdSource.RATING
    unrated: str | None = None

    terms: TermRules = field(default_factory=TermRules)
    """The request's currencies, `ccf` and `repayment`."""

    method: Method = Method.AUTO
    paths: int = 100_000
    seed: int = 0
    importance_sampling: bool = False
    target_precision: float | None = None
    max_paths: int = 10_000_000

    confidence: Sequence[float] = (0.999,)
    term_structure: bool = False
    tranches: Sequence[Tranche] = ()
    contributions: Sequence[str] = ()
    discount_rate: float | Literal["position"] | None = None
    """The yearly rate at which the expected credit loss is discounted, or `position` for each one's
    own interest rate. None skips that figure.
    """
    max_lifetime: float = 100
    """The cap, in years, on a position's lifetime in the expected credit loss."""
    transitions: bool = False
    """Whether the model's expected transition matrices under the scenario are wanted too."""

    @property
    def dates(self) -> list[int]:
        """The numbers of periods after which the loss is measured: each year's end if
        `term_structure` is set, and then the horizon.
        """
        years = np.floor(self.horizon * np.arange(self.periods) / self.periods + 1e-6)
        year_ends = 1 + np.flatnonzero(np.diff(years) * self.term_structure)
        return [*year_ends.tolist(), self.periods]

    @property
    def years(self) -> list[float]:
        """The times at which the loss is measured, in years from the start. The last is the
        horizon.
        """
        return [self.horizon * date / self.periods for date in self.dates]

    @property
    def assumed_lgd(self) -> float:
        """The LGD of the positions that have none."""
        return 1.0 if self.lgd is None else self.lgd

    @property
    def uses_lgd(self) -> bool:
        """Whether any wanted figure depends on the positions' LGDs."""
        return self.loss != LossKind.COUNT or self.discount_rate is not None

    @property
    def has_cyclical_losses(self) -> bool:
        """Whether the loss distribution has LGDs that rise with defaults."""
        return self.lgd_model == LgdModel.FRYE_JACOBS and self.loss != LossKind.COUNT

    def loss_rule(self, portfolio: Portfolio, ratings: Sequence[str]) -> tuple[LossRule, float]:
        """How to value the positions, and a factor by which the resulting losses are multiplied.

        For a default loss in which no position has an LGD of its own, the factor is the request's
        LGD, so that one cached loss table serves any value of it. Otherwise the factor is 1.
        """
        positions = portfolio.positions
        lgd = self.assumed_lgd if positions["lgd"].has_nulls() else 1.0
        if self.grade_losses:
            return LossRule(), 1.0
        if self.loss == LossKind.COUNT:
            return LossRule(LossKind.COUNT), 1.0
        if self.loss == LossKind.DEFAULT:
            shared = lgd > 0 and not (positions["lgd"].count() or positions["lgd_sd"].count())
            shared &= self.lgd_model == LgdModel.INDEPENDENT
            return (LossRule(), lgd) if shared else (LossRule(lgd=lgd), 1.0)
        values = _by_rating(self.rating_values, ratings, "rating_values")
        spreads = _by_rating(self.spreads, ratings, "spreads")
        if not (values or spreads or portfolio.has("rating_values")):
            detail = (
                "A `migration` loss needs either `rating_values` or `spreads`, unless every"
                " position has its own `rating_values`."
            )
            raise InvalidInput(detail, field="rating_values")
        return LossRule(LossKind.MIGRATION, lgd, RatingPrices(tuple(ratings), values, spreads)), 1.0


def _by_rating(
    given: ByRating | None, ratings: Sequence[str], name: str
) -> tuple[float, ...] | None:
    if given is None:
        return None
    if ordered := in_scale_order(given, ratings, len(ratings)):
        return ordered
    raise InvalidInput(one_for_each(ratings), field=name)
