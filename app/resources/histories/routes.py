"""The routes under `/v1/histories`: upload, and the estimates from a stored history."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Query, Response

from app.core.warnings import ranked
from app.infra.web.caller import Caller, CallerContext
from app.infra.web.collections import add_collection_routes, created
from app.infra.web.routing import resource_router
from app.infra.web.upload import Upload, receiver, upload_body
from app.resources.histories.estimates import correlations_answer, counts_answer, matrix_answer
from app.resources.histories.reading.reader import read_history
from app.resources.histories.schemas import (
    CorrelationQuery,
    Correlations,
    CountsQuery,
    EstimatedMatrixAnswer,
    HistoryBody,
    HistoryOptions,
    MatrixQuery,
    PeriodCounts,
    StoredHistory,
)
from app.resources.histories.service import HISTORIES, history_in, upload_warnings
from app.risk.history.observations import History

EstimateQuery = TypeVar("EstimateQuery")

router = resource_router("histories")


@router.post(
    "",
    status_code=201,
    response_model=StoredHistory,
    summary="Upload a rating history",
    openapi_extra=upload_body(HistoryBody),
)
def upload_history(
    upload: Annotated[Upload[HistoryOptions], Depends(receiver(HistoryOptions))],
    caller: Caller,
    response: Response,
) -> Any:
    """Store dated rating actions, counts of transitions or defaults, or one matrix per period.

    The summary shows which column was read as what, and how many rows each cleaning rule touched.
    """
    with caller.computing():
        draft = read_history(upload)
    return created(response, caller.store.add(HISTORIES, draft))


add_collection_routes(router, HISTORIES, StoredHistory)


@router.get("/{id}/matrix", response_model=EstimatedMatrixAnswer, summary="Estimate a matrix")
def estimate_history_matrix(
    id: str, query: Annotated[MatrixQuery, Query()], caller: Caller
) -> Response:
    """The transition matrix by the cohort, duration or Aalen-Johansen estimator, with the counts
    behind it and a confidence interval for every entry."""
    return _answer(caller, id, query, matrix_answer)


@router.get("/{id}/counts", response_model=PeriodCounts, summary="Count transitions by period")
def count_transitions(id: str, query: Annotated[CountsQuery, Query()], caller: Caller) -> Response:
    """The number of obligors that moved from each rating to each other in each period. These are
    the cohort counts to which models are fitted.
    """
    return _answer(caller, id, query, counts_answer)


@router.get("/{id}/correlations", response_model=Correlations, summary="Estimate correlations")
def estimate_correlations(
    id: str, query: Annotated[CorrelationQuery, Query()], caller: Caller
) -> Response:
    """Empirical correlations between two obligors' defaults, downgrades or upgrades in one period,
    for every pair of ratings, or of sectors and ratings."""
    return _answer(caller, id, query, correlations_answer)


def _answer(
    caller: CallerContext,
    id: str,
    query: EstimateQuery,
    compute: Callable[[History, EstimateQuery], dict[str, Any]],
) -> Response:
    """Respond with `compute(history, query)` for a stored history, using the result cache. The
    warnings from the history's upload are added to the estimate's own.
    """
    stored = caller.store.get(HISTORIES, id)
    key = [compute.__name__, query, stored.content_hash]

    def answer() -> dict[str, Any]:
        computed = compute(history_in(caller.store, stored), query)
        return computed | {"warnings": ranked([*computed["warnings"], *upload_warnings(stored)])}

    return caller.answer(key, answer)
