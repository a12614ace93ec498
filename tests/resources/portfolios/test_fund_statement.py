"""An invented fund statement with every quirk at once, from curl to its loss distribution."""

import csv
import io
import json
import re
import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.files import workbook
from tests.support.jobs import eventually
from tests.support.losses import SP_PD, cdf_at, left_out, questions, severities
from tests.support.uploads import case

STATEMENT = case("portfolios/fund_statement.csv")
RATING_MAP = {"SOV": "BBB", "AAA": "BBB", "AA": "BB", "A": "B", "BBB": "CCC", "CRISIL A1+": "BB"}
RATING_MAP["CRISIL D"] = "D"
LGD = 0.4
# Each issuer's mapped rating, and its positions as (exposure, the part of the year at risk).
ISSUERS = [
    ("BBB", [(3000, 1)]),
    ("BB", [(2500, 1), (1500, 1)]),
    ("B", [(2000, 0.5), (1000, 1)]),
    ("BBB", [(4000, 1)]),
    ("CCC", [(750, 1)]),
    ("BB", [(1000, 0.25)]),
]
STEP = 100


def as_workbook():
    def cell(text):
        number = re.fullmatch(r"(\(?)([\d,]+\.?\d*)\)?", text)
        return float(number[2].replace(",", "")) * (-1 if number[1] else 1) if number else text

    rows = [[cell(text) for text in row] for row in csv.reader(io.StringIO(STATEMENT.decode()))]
    swaps = [["Counterparty", "Notional amount"], ["Oak Bank", 5000]]
    return workbook({"Index": [["Scheme", "Sheet"]], "LCOF": rows, "Derivatives": swaps})


def reference_law():
    """P(loss = k × STEP) by convolution on a fine grid of the factor, with ρ = 0.2."""
    factor = np.linspace(-9, 9, 3601)
    law = np.zeros((len(factor), 70))
    law[:, 0] = norm.pdf(factor) / norm.pdf(factor).sum()
    for rating, positions in ISSUERS:
        pd = norm.cdf((norm.ppf(SP_PD[rating]) + 0.2**0.5 * factor) / 0.8**0.5)[:, None]
        ends = [0, *sorted({end for _, end in positions})]
        after = law * (1 - pd * ends[-1])
        for start, end in pairwise(ends):
            lost = LGD * sum(exposure for exposure, until in positions if until >= end)
            after += np.roll(law, round(lost / STEP), axis=1) * pd * (end - start)
        law = after
    return law.sum(axis=0)


@pytest.fixture
def curl(require, embedded_service):
    program = require(shutil.which("curl"), "curl")

    def call(path, *arguments):
        command = [program, "--silent", "--noproxy", "*", f"{embedded_service.url}{path}"]
        return json.loads(subprocess.check_output([*command, *arguments]))

    return call


@pytest.mark.parametrize("data", [STATEMENT, as_workbook()], ids=["csv", "xlsx"])
def test_the_statement_reaches_its_loss_distribution(curl, tmp_path, data):
    (file := tmp_path / "statement").write_bytes(data)

    def upload(*options):
        fields = [part for option in options for part in ("--form-string", option)]
        return curl("/v1/portfolios", "-F", f"file=@{file}", *fields)

    (amounts,) = questions(upload(), "column").values()
    options = [f"column={next(one for one in amounts if 'This month' in one)}"]
    assert questions(upload(*options), "negative") == {None: ["drop", "short"]}
    options.append("negative=drop")
    advice = " ".join(warning["detail"] for warning in upload(*options)["warnings"])
    assert "obligor_names=issuer" in advice
    assert "as_of=" in advice
    options += ["obligor_names=issuer", "as_of=2026-12-31"]
    assert "worst" in questions(upload(*options), "obligor_rating")[None]
    stored = upload(*options, "obligor_rating=worst")

    summary = stored["summary"]
    assert (summary["positions"], summary["obligors"], summary["exposure"]) == (12, 10, 18_500)
    assert summary["currency"] == "INR"
    assert {code for code, level in severities(stored).items() if level == "high"} == {
        "national_ratings"
    }
    assert summary["reconciliation"] == {
        "row": 30,
        "label": "Total Net Assets",
        "stated": 18_457.65,
        "read": 18_500,
        "left_out": -42.35,
        "difference": 0,
        "outside": 0,
        "agrees": True,
    }

    request = {"portfolio": stored["id"], "model": "sp-factor", "lgd": LGD}
    problem = curl("/v1/losses", "-d", json.dumps(request))
    assert "exclude" in next(iter(questions(problem, "unrated").values()))
    assert "FITCH AAA" in questions(problem, "rating_map")
    request |= {"unrated": "exclude", "rating_map": RATING_MAP}
    inline = curl("/v1/losses", "-d", json.dumps(request | {"method": "exact"}))
    job = curl("/v1/simulations", "-d", json.dumps(request | {"paths": 400_000, "seed": 1}))
    eventually(lambda: curl(f"/v1/jobs/{job['id']}")["finished_at"])
    simulated = curl(f"/v1/jobs/{job['id']}/result")

    law, losses = reference_law(), STEP * np.arange(70)
    cdf = np.cumsum(law)
    assert inline["expected_loss"] == pytest.approx(law @ losses, rel=1e-6)
    assert cdf_at(inline, losses) == pytest.approx(cdf, abs=1e-6)
    for level in inline["risk"]:
        var = losses[np.searchsorted(cdf, level["confidence"])]
        shortfall = var + law @ np.maximum(losses - var, 0) / (1 - level["confidence"])
        assert (level["var"], level["expected_shortfall"]) == pytest.approx((var, shortfall), 1e-5)
    error = np.sqrt(np.abs(cdf * (1 - cdf)) / 400_000)
    assert (np.abs(cdf_at(simulated, losses) - cdf) <= 4.5 * error + 1e-5).all()
    for result in (inline, simulated):
        assert left_out(result) == {
            "unrated": (3, 2500),
            "already_defaulted": (1, 250),
            "negative": (1, -42.35),
        }
        assert {"past_maturity", "obligor_ratings_settled"} <= severities(result).keys()
