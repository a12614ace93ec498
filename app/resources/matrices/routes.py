"""The routes under `/v1/matrices`: upload, other horizons, the generator and PD curves."""

import math
from typing import Annotated, Any

import numpy as np
from fastapi import Depends, Query, Response

from app.core.problems import InvalidInput
from app.core.warnings import ranked
from app.infra.web.caller import Caller
from app.infra.web.collections import add_collection_routes, created, shown
from app.infra.web.routing import resource_router
from app.infra.web.upload import Upload, receiver, upload_body
from app.resources.matrices.reading.reader import read_matrix
from app.resources.matrices.schemas import (
    CurveQuery,
    GeneratorQuery,
    HorizonQuery,
    ListedMatrix,
    MatrixAtHorizon,
    MatrixBody,
    PdCurves,
    RatedGenerator,
    StoredMatrixAnswer,
    TransitionOptions,
)
from app.resources.matrices.service import MATRICES, StoredMatrix, load_matrix
from app.risk.history.estimators.generators import convert, generator_of

MAX_POINTS = 1200

router = resource_router("matrices")


@router.post(
    "",
    status_code=201,
    response_model=StoredMatrixAnswer,
    summary="Upload a matrix",
    openapi_extra=upload_body(MatrixBody),
)
def upload_matrix(
    upload: Annotated[Upload[TransitionOptions], Depends(receiver(TransitionOptions))],
    caller: Caller,
    response: Response,
) -> Any:
    """Store a transition matrix of fractions, percentages or counts, as an agency publishes it.

    A generator (transition rates per year) is stored as its matrix exponential, and a table of
    grades and PDs as a matrix without migration. Withdrawals are removed pro rata, and default is
    made absorbing. The returned id can be used as a model's `matrix`.
    """
    with caller.computing():
        draft = read_matrix(upload)
    return created(response, caller.store.add(MATRICES, draft))


@router.get("/{id}", response_model=MatrixAtHorizon, summary="Read a matrix, at any horizon")
def read_matrices(id: str, query: Annotated[HorizonQuery, Query()], caller: Caller) -> Any:
    """Return the stored transition matrix, converted to `horizon` years if that is given.

    A whole number of periods is an exact matrix power. Any other horizon is computed from a
    generator (transition rates per year), whose error against the stored matrix is reported.
    """
    stored = caller.store.get(MATRICES, id)
    source = StoredMatrix.of(stored)
    horizon = query.horizon or source.period
    with caller.computing():
        (matrix,), generator = convert(source.matrix, source.period, [horizon], query.repair)
    return shown(stored) | {
        "horizon": horizon,
        "matrix": matrix,
        "generator": generator,
        "warnings": ranked([*source.warnings, *generator.warnings])
        if generator
        else source.warnings,
    }


@router.get("/{id}/generator", response_model=RatedGenerator, summary="Read a generator")
def read_generator(id: str, query: Annotated[GeneratorQuery, Query()], caller: Caller) -> Any:
    """Return the matrix's generator: the transition rates per year, from its matrix logarithm.
    Negative rates between ratings are removed by the method `repair`.
    """
    source = load_matrix(caller.store, id, pointer=None)
    with caller.computing():
        generator = generator_of(source.matrix, source.period, query.repair)
    warnings = [*source.warnings, *generator.warnings]
    return vars(generator) | {"ratings": source.ratings, "warnings": warnings}


@router.get("/{id}/pd-curves", response_model=PdCurves, summary="Read PD curves")
def read_pd_curves(id: str, query: Annotated[CurveQuery, Query()], caller: Caller) -> Any:
    """Each rating's cumulative and marginal probability of default, step by step to the horizon."""
    source = load_matrix(caller.store, id, pointer=None)
    step = query.step or source.period
    points = max(math.ceil(query.horizon / step - 1e-6), 1)
    if points > MAX_POINTS:
        detail = f"A curve may have {MAX_POINTS:,} points, not {points:,}. Take a longer step."
        raise InvalidInput(detail, pointer="/step")
    years = [*(step * point for point in range(1, points)), query.horizon]
    with caller.computing():
        matrices, generator = convert(source.matrix, source.period, years, query.repair)
        defaults = np.column_stack([matrix[:, -1].copy() for matrix in matrices])
    cumulative = np.maximum.accumulate(defaults, axis=1)  # rounding could make a flat curve dip
    return {
        "ratings": source.ratings,
        "years": years,
        "cumulative_pd": cumulative,
        "marginal_pd": np.diff(cumulative, axis=1, prepend=0),
        "generator": generator,
        "warnings": [*source.warnings, *(generator.warnings if generator else [])],
    }


add_collection_routes(router, MATRICES, None, list_schema=ListedMatrix)
