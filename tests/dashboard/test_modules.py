"""The dashboard's ES modules import each other without a cycle."""

import re
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support.processes import ROOT

SCRIPTS = ROOT / "app" / "dashboard" / "static" / "js"
_COMMENT = re.compile(r"/\*\*.*?\*/", re.DOTALL)
_IMPORT = re.compile(r"""\b(?:from|import)\s*\(?\s*["'](\.\.?/[^"']+)["']""")


def import_order(folder):
    """Every module after those that it imports. Types named in JSDoc comments do not count."""
    imports = {
        path.resolve(): {
            (path.parent / name).resolve(strict=True)
            for name in _IMPORT.findall(_COMMENT.sub("", path.read_text()))
        }
        for path in folder.rglob("*.js")
    }
    return list(TopologicalSorter(imports).static_order())


def test_no_module_imports_itself_through_others():
    assert import_order(SCRIPTS)[-1].name == "main.js"


def test_a_cycle_would_be_found(tmp_path):
    (tmp_path / "a.js").write_text('import {\n  b,\n} from "./b.js";')
    (tmp_path / "b.js").write_text('export { c as b } from "./c.js";')
    (tmp_path / "c.js").write_text('import "./a.js";')
    with pytest.raises(CycleError):
        import_order(tmp_path)
