"""The warning codes in the source are those of the manual."""

import ast
import re
from pathlib import Path

from app.core.warning_codes import severity_of

ROOT = Path(__file__).parents[2]
CODE = re.compile(r"[a-z]+(_[a-z]+)*")


def documented():
    page = (ROOT / "docs/errors.md").read_text(encoding="utf-8").partition("### Files and")[2]
    cells = re.findall(r"^\| (`[^|]+)\|", page, re.MULTILINE)
    return {code for cell in cells for code in re.findall(r"`(\w+)`", cell)}


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def calls(tree, *names):
    return [
        call
        for call in nodes(tree, ast.Call)
        if ast.unparse(call.func).rpartition(".")[2] in names and call.args
    ]


def candidates(module):
    """A code is written in the call, handed to a helper, or heads a row of a table beside it."""
    for function in nodes(module, ast.FunctionDef):
        parameters = [parameter.arg for parameter in function.args.args]
        for code in (call.args[0] for call in calls(function, "Notice", "note")):
            if not isinstance(code, ast.Name):
                yield code
            elif code.id in parameters:
                place = parameters.index(code.id)
                yield from (call.args[place] for call in calls(module, function.name))
            else:
                yield from (row.elts[0] for row in nodes(function, ast.Tuple) if row.elts)
                yield from (key for table in nodes(function, ast.Dict) for key in table.keys)
    yield from (call.args[0] for call in calls(module, "Notice", "note"))


def test_every_warning_code_is_documented_and_every_documented_code_exists():
    in_source = {
        node.value
        for path in (ROOT / "app").rglob("*.py")
        for node in candidates(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and CODE.fullmatch(str(node.value))
    }
    assert in_source == documented()


def test_the_manual_gives_each_code_its_usual_severity():
    page = (ROOT / "docs/errors.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`[^|]+)\| ((?:high|medium|low)[^|]*) \|", page, re.MULTILINE)
    stated = {tuple(re.findall(r"`(\w+)`", codes)): severities for codes, severities in rows}
    assert {code for codes in stated for code in codes} == documented()
    for codes, severities in stated.items():
        assert ", ".join(dict.fromkeys(map(severity_of, codes))) == severities, codes
