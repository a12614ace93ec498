"""/v1/losses, /v1/simulations, and the contributions of either."""

from dataclasses import dataclass
from typing import Annotated, Any

import polars as pl
from fastapi import Body, Depends, Query, Request, Response

from app.analyses.calculation.formatting import contribution_rows
from app.analyses.calculation.request import LossRequest
from app.analyses.calculation.result import LossResult
from app.analyses.losses.exports import as_csv, as_workbook
from app.analyses.losses.schemas import ContributionPage, ExportFormat
from app.analyses.losses.service import LossAnalysis, attachment_name, inline_contributions
from app.analyses.runner.inline import answer_inline
from app.analyses.runner.job import submit_job
from app.core.encoding import json_bytes
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit, records_of
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

losses = resource_router("losses")
simulations = resource_router("simulations")
job_contributions = resource_router("jobs")

_EXPORTS = {
    ExportFormat.CSV: (as_csv, "text/csv"),
    ExportFormat.XLSX: (
        as_workbook,
        "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ),
}
_FILES: dict[int | str, dict[str, Any]] = {
    200: {"content": {media_type: {} for _, media_type in _EXPORTS.values()}}
}
_SIMULATION_EXAMPLES: dict[str, Any] = {
    "monte_carlo": {
        "value": {
            "portfolio": "example-loan-book",
            "model": "sp-factor",
            "paths": 20_000,
            "seed": 1,
            "contributions": ["position", "sector"],
        }
    }
}


@dataclass(frozen=True)
class Listing:
    """The query options that choose a list of contributions, and a page or a file of it."""

    request: Request
    by: Annotated[
        str,
        Query(
            pattern=r"^[^\x00]{1,1000}$",
            description=(
                "The grouping: `position`, `obligor`, `rating`, `sector`, `factor` or a tag."
            ),
        ),
    ] = "position"
    format: Annotated[
        ExportFormat, Query(description="A page of JSON, or a file with the whole list.")
    ] = ExportFormat.JSON
    offset: Annotated[int, Query(ge=0, le=10**9, description="The rows to skip.")] = 0
    limit: Annotated[int, Query(ge=1, le=100_000, description="The most rows on a page.")] = 1000

    def respond(self, table: pl.DataFrame) -> Response:
        if self.format != ExportFormat.JSON:
            write, media_type = _EXPORTS[self.format]
            disposition = f'attachment; filename="contributions.{self.format}"'
            return Response(write(table), 200, {"Content-Disposition": disposition}, media_type)
        end = self.offset + self.limit
        url = self.request.url.include_query_params(offset=end)
        page = {
            "items": contribution_rows(table[self.offset : end]),
            "total": len(table),
            "next": f"{url.path}?{url.query}" if end < len(table) else None,
        }
        return Response(json_bytes(page), media_type="application/json")


@losses.post("", response_model=LossResult, summary="Compute a loss distribution now")
def compute_losses(body: LossRequest, caller: Caller) -> Response:
    """Gives a portfolio's expected loss, VaR, expected shortfall and loss distribution.

    A method that would take too long is a 422 with a `job_route`, where it can run as a job.
    """
    return answer_inline(LossAnalysis, body, caller)


@losses.post(
    "/contributions",
    response_model=ContributionPage,
    responses=_FILES,
    summary="Page or export an inline answer's contributions",
)
def compute_contributions(
    body: LossRequest, caller: Caller, listing: Annotated[Listing, Depends()]
) -> Response:
    """Takes the body of /v1/losses, and lists every contribution by one grouping.

    For the next page, post the same body to `next`.
    """
    with caller.computing():
        return listing.respond(inline_contributions(body, listing.by, caller))


@simulations.post("", status_code=202, summary="Compute a loss distribution as a job")
def start_simulation(
    body: Annotated[LossRequest, Body(openapi_examples=_SIMULATION_EXAMPLES)],
    caller: Caller,
    submit: Submit,
) -> JobState:
    """Takes the body of /v1/losses, and gives a result of the same form at /v1/jobs/{id}/result.

    Here `method` is `monte_carlo` by default, and a seed is drawn if none is given.
    """
    return submit_job(LossAnalysis, body, caller, submit)


@job_contributions.get(
    "/{id}/contributions",
    response_model=ContributionPage,
    responses=_FILES,
    summary="Page or export a simulation's contributions",
)
def read_job_contributions(
    id: str, caller: Caller, listing: Annotated[Listing, Depends()]
) -> Response:
    """Lists every contribution of a finished simulation, by one of the groupings it asked for."""
    stored = records_of(caller).attachment(id, attachment_name(listing.by))
    with caller.computing():
        return listing.respond(pl.read_parquet(stored))
