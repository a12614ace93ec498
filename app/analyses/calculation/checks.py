"""What a loss request is refused for before any position is valued."""

from app.analyses.calculation.inputs import LossInputs
from app.core.problems import InvalidInput, listing
from app.risk.analytics.contribution_tables import BY_FACTOR, GROUPINGS
from app.risk.models.interface import Feature
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.valuation import LgdModel


def check_model(inputs: LossInputs) -> None:
    """Refuse an option, a method or a kind of loss that the model says it cannot take."""
    model = inputs.model.built.model
    for feature in Feature:
        if getattr(inputs.request, feature, None) not in (None, False, [], LgdModel.INDEPENDENT):
            model.require(feature, field=feature)
    model.check(inputs.specification)


def check_groupings(inputs: LossInputs, portfolio: Portfolio) -> None:
    """Refuse contributions by a tag that the portfolio lacks, or by factors if there are none."""
    by_factor = [BY_FACTOR] if inputs.model.built.model.factors else []
    known = tuple(dict.fromkeys((*GROUPINGS, *by_factor, *portfolio.tags)))
    for index, name in enumerate(inputs.specification.contributions):
        if name not in known:
            whose = "The model has no named factors, and the" if name == BY_FACTOR else "The"
            raise InvalidInput(
                f"{whose} portfolio has no tag {name[:60]!r}. Choose from {listing(known, 40)}.",
                pointer=f"/contributions/{index}",
            )
