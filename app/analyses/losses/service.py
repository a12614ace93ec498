"""The simplest analysis: one portfolio's loss under one model."""

import io

import polars as pl

from app.analyses.calculation.inputs import InputResolver, LossInputs
from app.analyses.calculation.request import LossRequest
from app.analyses.calculation.result import LossResult
from app.analyses.runner.analysis import Analysis, Losses
from app.analyses.runner.inline import cache_key, inline_analysis, run_inline
from app.core.encoding import json_bytes
from app.infra.web.caller import CallerContext


class LossAnalysis(Analysis[LossRequest]):
    """One loss calculation. Its job keeps the whole tables of contributions, for paging."""

    job_kind, job_route, request_type = "simulation", "/v1/simulations", LossRequest
    finish_may_wait = False

    def calculations(self, resolver: InputResolver) -> dict[str, LossInputs]:
        return {"loss": resolver.inputs(self.request, resolver.model(self.request.model))}

    def combine(self, losses: Losses) -> LossResult:
        return losses["loss"][0].result

    def attachments(self, losses: Losses) -> dict[str, bytes]:
        attachments = {}
        for grouping, table in losses["loss"][0].figures.contributions.items():
            table.write_parquet(buffer := io.BytesIO(), compression="lz4")
            attachments[attachment_name(grouping)] = buffer.getvalue()
        return attachments


def attachment_name(grouping: str) -> str:
    """The name under which a job stores its contributions by this grouping."""
    return f"contributions:{grouping}"


def inline_contributions(
    request: LossRequest, grouping: str, caller: CallerContext
) -> pl.DataFrame:
    """A request's whole table of contributions by one grouping, kept for the following pages."""
    request = request.model_copy(update={"contributions": [grouping], "contribution_limit": 1})
    analysis = inline_analysis(LossAnalysis, request, caller)
    return caller.store.remember(
        json_bytes(cache_key(analysis)),
        lambda: run_inline(analysis, caller)["loss"][0].figures.contributions[grouping],
    )
