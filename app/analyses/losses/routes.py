"""/v1/losses, /v1/simulations, and the contributions of either."""

from dataclasses import dataclass
from typing import Annotated, Any

import polars as pl
from fastapi import Body, Depends, Query, Request, Response

from app.analyses.calculation.contributions import as_csv, as_workbook, rows_of
from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.request import Format, LossRequest
from app.analyses.calculation.result import ContributionPage, LossResult
from app.analyses.losses import service
from app.analyses.losses.simulation_job import SIMULATION, attachment_name, parts_of
from app.core.encoding import json_bytes
from app.infra.jobs.schemas import JobState
from app.infra.jobs.service import Submit, records_of
from app.infra.web.caller import Caller
from app.infra.web.routing import resource_router

losses = resource_router("losses")
simulations = resource_router("simulations")
job_contributions = resource_router("jobs")

_EXPORTS = {
    "csv": (as_csv, "text/csv"),
    "xlsx": (as_workbook, "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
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
    request: Request
    by: Annotated[
        str,
        Query(
            pattern=r"^[^\x00]{1,1000}$",
            description="`position`, `obligor`, `rating`, `sector` or a tag.",
        ),
    ] = "position"
    format: Annotated[Format, Query(description="A file holds the whole list.")] = "json"
    offset: Annotated[int, Query(ge=0, le=10**9, description="The rows to skip.")] = 0
    limit: Annotated[int, Query(ge=1, le=100_000, description="The most rows on a page.")] = 1000

    def respond(self, table: pl.DataFrame) -> Response:
        if self.format != "json":
            write, media_type = _EXPORTS[self.format]
            disposition = f'attachment; filename="contributions.{self.format}"'
            return Response(write(table), 200, {"Content-Disposition": disposition}, media_type)
        end = self.offset + self.limit
        url = self.request.url.include_query_params(offset=end)
        page = {
            "items": rows_of(table[self.offset : end]),
            "total": len(table),
            "next": f"{url.path}?{url.query}" if end < len(table) else None,
        }
        return Response(json_bytes(page), media_type="application/json")


@losses.post("", response_model=LossResult, summary="Compute a loss distribution now")
def compute_losses(body: LossRequest, caller: Caller) -> Response:
    """A method that would take too long is a 422, and can run at /v1/simulations instead."""
    inputs = Inputs.of(caller.store, caller.settings, service.for_inline(body))
    return caller.answer(["losses", inputs.key], lambda: service.report_inline(inputs).result)


@losses.post(
    "/contributions",
    response_model=ContributionPage,
    responses=_FILES,
    summary="Page or export an inline answer's contributions",
)
def compute_contributions(
    body: LossRequest, caller: Caller, listing: Annotated[Listing, Depends()]
) -> Response:
    """Takes a loss request. For the next page, post the same body to `next`."""
    update = {"contributions": [listing.by], "contribution_limit": 1}
    inputs = Inputs.of(
        caller.store, caller.settings, service.for_inline(body).model_copy(update=update)
    )
    with caller.computing():
        report = caller.store.remember(
            json_bytes(inputs.key), lambda: service.report_inline(inputs)
        )
        return listing.respond(report.contributions[listing.by])


@simulations.post("", status_code=202, summary="Compute a loss distribution as a job")
def start_simulation(
    body: Annotated[LossRequest, Body(openapi_examples=_SIMULATION_EXAMPLES)],
    caller: Caller,
    submit: Submit,
) -> JobState:
    """Takes the body of /v1/losses, and gives the same result at /v1/jobs/{id}/result."""
    request = service.for_job(body)
    with caller.computing():
        inputs = Inputs.of(caller.store, caller.settings, request)
        service.check_for_job(inputs)
        parts = parts_of(inputs)
    return submit(SIMULATION, request, parts=parts)


@job_contributions.get(
    "/{id}/contributions",
    response_model=ContributionPage,
    responses=_FILES,
    summary="Page or export a simulation's contributions",
)
def read_job_contributions(
    id: str, caller: Caller, listing: Annotated[Listing, Depends()]
) -> Response:
    """`by` must be one of the `contributions` that the simulation asked for."""
    stored = records_of(caller).attachment(id, attachment_name(listing.by))
    with caller.computing():
        return listing.respond(pl.read_parquet(stored))
