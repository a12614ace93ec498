"""The routes under `/v1/portfolios`: upload, list, read and delete."""

from typing import Annotated, Any

from fastapi import Depends, Response

from app.core.problems import InvalidInput
from app.infra.storage.store import Draft
from app.infra.web.caller import Caller
from app.infra.web.collections import add_collection_routes, created
from app.infra.web.routing import resource_router
from app.infra.web.upload import Upload, receiver, upload_body
from app.resources.portfolios.reading.columns import FIELDS
from app.resources.portfolios.reading.reader import read_portfolio
from app.resources.portfolios.schemas import (
    PortfolioIn,
    PortfolioListed,
    PortfolioOptions,
    PortfolioOut,
)
from app.resources.portfolios.service import PORTFOLIOS, draft_of

_FILE_OPTIONS = (
    *("rating_rule", "obligor_names", "negative", "bought", "amortising"),
    *("subtotals", "later_rows"),
)

router = resource_router("portfolios")


@router.post(
    "",
    status_code=201,
    response_model=PortfolioOut,
    summary="Upload a portfolio",
    openapi_extra=upload_body(PortfolioIn),
)
def upload_portfolio(
    upload: Annotated[Upload[PortfolioOptions], Depends(receiver(PortfolioOptions))],
    caller: Caller,
    response: Response,
) -> Any:
    """Store a portfolio given as JSON, or as a CSV, TSV, Excel, OpenDocument or Parquet file.

    The answer has the id to use in loss requests, a summary of what was read, and a warning for
    each assumption. An ambiguous file is refused with the query option that would resolve it.
    """
    with caller.computing():
        draft = _from_json(upload) if upload.is_json else _from_file(upload)
    return created(response, caller.store.add(PORTFOLIOS, draft))


def _from_json(upload: Upload[PortfolioOptions]) -> Draft:
    body = upload.parse(PortfolioIn)
    for option in _FILE_OPTIONS:
        if getattr(upload.query, option):
            detail = f"The option {option} applies to files, not to JSON."
            raise InvalidInput(detail, pointer=f"/{option}")
    rules = upload.query.model_dump(include={"obligor_rating", "rating_scale"}, exclude_none=True)
    return draft_of(
        body.model_copy(update=rules).build(), upload.query.name or body.name or upload.name
    )


def _from_file(upload: Upload[PortfolioOptions]) -> Draft:
    with upload.table(FIELDS) as table:
        portfolio, origin = read_portfolio(table, upload.query, upload.limits)
    return draft_of(portfolio, upload.name, origin, table.warnings)


add_collection_routes(router, PORTFOLIOS, PortfolioOut, list_schema=PortfolioListed)
