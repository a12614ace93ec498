"""Uploads for the tests of macro models."""

import numpy as np

from tests.support.jobs import job_result
from tests.support.losses import refusal

GRADES = ("A", "BBB", "B")


def uploaded(client, collection, content, **options):
    answer = client.post(f"/v1/{collection}", content=content, params=options)
    assert answer.status_code == 201, answer.text
    return answer.json()["id"]


def quarterly_series(client, first_year, **columns):
    rows = [
        ",".join([f"{first_year + step // 4} Q{step % 4 + 1}", *map(str, values)])
        for step, values in enumerate(zip(*columns.values(), strict=True))
    ]
    return uploaded(client, "macro-series", "\n".join([",".join(["date", *columns]), *rows]))


def yearly_counts(client, first_year, counts, grades=GRADES):
    """From shape (years, M, M + 1)."""
    rows = [
        f"{first_year + year},{grades[origin]},{(*grades, 'D')[end]},{count}"
        for (year, origin, end), count in np.ndenumerate(counts)
    ]
    return uploaded(client, "histories", "\n".join(["period,from,to,count", *rows]))


def fitted(client, **request):
    return job_result(client, client.post("/v1/fits", json=request))


def answered(client, route, **request):
    answer = client.post(f"/v1/{route}", json=request)
    assert answer.status_code == 200, answer.text
    return answer.json()


def refused(client, route, **request):
    """The pointer and detail of a 422."""
    fault = refusal(client, f"/v1/{route}", **request)["errors"][0]
    return fault["pointer"], fault["detail"]
