"""Rules of the tree that import-linter cannot check."""

import ast
import re
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def sources(folder):
    return {path: path.read_text(encoding="utf-8") for path in (ROOT / folder).rglob("*.py")}


def test_no_class_name_has_two_meanings():
    names = Counter(
        node.name
        for source in sources("app").values()
        for node in ast.parse(source).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_mathematics_holds_no_json_pointers_and_no_routes():
    pattern = re.compile(r"pointer|located_at|/v1/")
    assert [path for path, source in sources("app/risk").items() if pattern.search(source)] == []


def test_every_path_that_the_architecture_page_names_exists():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`((?:app|tests|benchmarks|workers)/[\w/.]+)`", page))
    assert len(named) > 20
    assert [path for path in named if "KIND" not in path and not (ROOT / path).exists()] == []
