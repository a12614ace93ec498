"""The tutorial's own commands, run against a real service, print what the page shows."""

import json
import os
import re
import shutil
import subprocess

import pytest

from app.examples.generate import ASSET_CORRELATION
from tests.support.processes import ROOT

PAGE = (ROOT / "docs" / "tutorial.md").read_text()
STEPS = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", PAGE, re.DOTALL)
END_OF_STEP = "-- end of step --"


@pytest.fixture(scope="module")
def followed(embedded_service, require, tmp_path_factory):
    """What each step printed, and the folder with the answers that it saved."""
    for program in ("curl", "jq"):
        require(shutil.which(program), program)
    folder = tmp_path_factory.mktemp("tutorial")
    script = "".join(f"{commands}echo '{END_OF_STEP}'\n" for commands, _ in STEPS)
    done = subprocess.run(
        ["sh", "-euc", script.replace("http://127.0.0.1:8000", embedded_service.url)],
        cwd=folder,
        env=os.environ | {"no_proxy": "*"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split(f"{END_OF_STEP}\n")[:-1], folder


def test_each_step_prints_what_the_page_shows(followed):
    printed, _ = followed
    assert 2 * len(STEPS) + 2 * sum(bool(shown) for _, shown in STEPS) == PAGE.count("```")
    assert printed == [shown for _, shown in STEPS]


def test_what_the_page_says_of_the_answers_is_true(followed):
    _, folder = followed
    fit, loss, stress = (
        json.loads((folder / f"{name}.json").read_text()) for name in ("fit", "loss", "stress")
    )
    assert f"asset correlation of {ASSET_CORRELATION}," in PAGE
    error = fit["diagnostics"]["standard_errors"]["asset_correlation"]
    assert fit["model"]["asset_correlation"] == pytest.approx(ASSET_CORRELATION, abs=error)
    assert "'AAA', 'AA'," in fit["warnings"][0]["detail"]
    assert fit["warnings"][0] in loss["warnings"]

    shares = [sector["expected_shortfall"][0] for sector in loss["contributions"]["sector"]]
    assert sum(shares) == pytest.approx(loss["risk"][0]["expected_shortfall"])

    baseline, adverse = (result["risk"][0]["var"] for result in stress["results"].values())
    assert stress["weighted"]["risk"][0]["var"] > 1.5 * (0.8 * baseline + 0.2 * adverse)
