"""The warning codes in the source are those of the manual."""

import re
from pathlib import Path

from app.core.warning_codes import WarningCode

ROOT = Path(__file__).parents[2]


def documented():
    page = (ROOT / "docs/errors.md").read_text(encoding="utf-8").partition("### Files and")[2]
    cells = re.findall(r"^\| (`[^|]+)\|", page, re.MULTILINE)
    return {code for cell in cells for code in re.findall(r"`(\w+)`", cell)}


def test_every_warning_code_is_documented_and_every_documented_code_exists():
    assert set(WarningCode) == documented()


def test_every_warning_code_is_used():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "app").rglob("*.py"))
    assert set(re.findall(r"WarningCode\.([A-Z_]+)", source)) == set(WarningCode.__members__)


def test_the_manual_gives_each_code_its_usual_severity():
    page = (ROOT / "docs/errors.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`[^|]+)\| ((?:high|medium|low)[^|]*) \|", page, re.MULTILINE)
    stated = {tuple(re.findall(r"`(\w+)`", codes)): severities for codes, severities in rows}
    assert {code for codes in stated for code in codes} == documented()
    for codes, severities in stated.items():
        usual = dict.fromkeys(WarningCode(code).usual_severity for code in codes)
        assert ", ".join(usual) == severities, codes
