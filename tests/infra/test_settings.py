import re

from app.infra.settings import Settings
from tests.support.processes import ROOT


def test_every_setting_is_documented():
    named = set(re.findall(r"`([A-Z_]+)`", (ROOT / "docs" / "operations.md").read_text()))
    assert {name.upper() for name in Settings.model_fields} - named == set()
