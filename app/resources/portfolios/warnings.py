"""Warnings about a portfolio that is valid but may not be what the user meant."""

import polars as pl

from app.core.duplicates import repeated
from app.core.problems import counted, listing
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.resources.portfolios.reading.ratings import several_ratings
from app.risk.portfolio.positions import Portfolio
from app.risk.ratings.local_scales import national_grade, scale_warning
from app.risk.ratings.scale import NOTCHES, WITHDRAWN, is_rating, notches_of, parse_rating

_MANY_POSITIONS = 25


def portfolio_warnings(portfolio: Portfolio) -> list[ResultWarning]:
    """Warnings about unknown or missing ratings, repeated ids, suspiciously few obligors, PDs
    that do not fit their ratings, and loan terms that a request has to complete.
    """
    positions = portfolio.positions
    labels = positions["rating"].drop_nulls().unique(maintain_order=True).to_list()
    warnings = []
    scale = portfolio.rating_scale
    if of_scale := None if scale else scale_warning([*labels, *portfolio.overruled]):
        warnings.append(of_scale)
    unknown = [label for label in labels if not is_rating(label)]
    unknown = [label for label in unknown if scale != "agency" or not national_grade(label, True)]
    if unknown and scale != "own" and not of_scale:
        detail = (
            f"{listing(unknown)}: no agency's notation. A loss request needs a model with such "
            "ratings, or a rating_map that puts them onto the model's."
        )
        if portfolio.headers and any(map(several_ratings, unknown)):
            detail += " To choose among the ratings within a cell, upload with rating_rule=."
        warnings.append(ResultWarning(WarningCode.UNKNOWN_RATINGS, detail))
    unrated = [label for label in labels if parse_rating(label) == WITHDRAWN]
    is_bare = pl.col("rating").is_in(unrated) & pl.col("pd").is_null()
    if unrated and len(bare := positions.filter(is_bare)):
        detail = (
            f"There is neither a rating nor a pd for {counted(len(bare), 'position')} "
            f"({listing(unrated)}), with an exposure of "
            f"{(bare['exposure'] * bare['count']).sum():,.12g}. A loss request rates or "
            "excludes such positions with `unrated`."
        )
        warnings.append(ResultWarning(WarningCode.UNRATED_POSITIONS, detail))
    if len(ids := repeated(positions["id"].drop_nulls())):
        detail = (
            f"{len(ids):,} of the ids occur more than once, such as "
            f"{listing(ids.head(3))}. Every row counts as a position of its own, and only "
            "the field obligor makes positions default together."
        )
        warnings.append(ResultWarning(WarningCode.REPEATED_IDS, detail))
    obligors = positions["obligor"].drop_nulls()
    _, first = portfolio.owners()
    distinct = len(first) - positions["obligor"].null_count()
    if len(obligors) > _MANY_POSITIONS * distinct > 0:
        detail = (
            f"{len(obligors):,} positions belong to only {distinct:,} obligors, such as "
            f"{listing(obligors.head(1))}. Each obligor's positions default together."
        )
        warnings.append(ResultWarning(WarningCode.FEW_OBLIGORS, detail))
    return warnings + _pd_warnings(positions, labels) + _term_warnings(portfolio)


def _term_warnings(portfolio: Portfolio) -> list[ResultWarning]:
    """Warn of several currencies, and of undrawn amounts without a conversion factor."""
    positions, warnings = portfolio.positions, []
    if portfolio.has("currency"):
        currencies = positions["currency"].drop_nulls().unique(maintain_order=True)
        if len(currencies) > 1:
            own = ', which may be "position" for their own rates' * portfolio.has("exchange_rate")
            detail = (
                f"The positions are in {listing(currencies.head(50))}. Their amounts are added up "
                f"as they stand, unless a loss request gives `exchange_rates`{own}."
            )
            if portfolio.headers:
                detail += " If they are already converted, upload with `column=currency:`."
            warnings.append(ResultWarning(WarningCode.MIXED_CURRENCIES, detail))
    if portfolio.has("undrawn"):
        lacks_ccf = pl.col("ccf").is_null() if portfolio.has("ccf") else pl.lit(True)
        if len(bare := positions.filter(pl.col("undrawn") > 0, lacks_ccf)):
            source = f" by {portfolio.headers['undrawn']!r}" if portfolio.headers else ""
            detail = (
                f"There is no ccf for {counted(len(bare), 'position')} with "
                f"{(bare['undrawn'] * bare['count']).sum():,.12g} undrawn{source}. That adds "
                "nothing to the exposure, unless a loss request gives `ccf`."
            )
            warnings.append(ResultWarning(WarningCode.UNDRAWN_WITHOUT_CCF, detail))
    return warnings


def _pd_warnings(positions: pl.DataFrame, labels: list[str]) -> list[ResultWarning]:
    """Warn if the PDs are far too high or low for their agency ratings, which suggests that
    percentages and fractions were confused.
    """
    if not positions["pd"].count():
        return []
    spans = {label: span for label in labels if (span := notches_of(label))}
    strong = [label for label, span in spans.items() if span[-1] <= NOTCHES.index("BBB-")]
    weak = [label for label, span in spans.items() if span[0] >= NOTCHES.index("B+")]
    too_high, too_low = positions.select(
        high=pl.col("pd").filter(pl.col("rating").is_in(strong)).median() > 0.03,
        low=pl.col("pd").filter(pl.col("rating").is_in(weak)).median() < 0.002,
    ).row(0)
    if not too_high and not too_low:
        return []
    oddity = "investment grade is above 3%" if too_high else "B and worse is below 0.2%"
    detail = (
        f"The median pd of {oddity}. Check its unit: a file's can be given as unit=pd:percent or "
        "unit=pd:fraction."
    )
    return [ResultWarning(WarningCode.PD_IMPLAUSIBLE, detail)]
