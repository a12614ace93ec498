"""Kernels must run, and be cached again, whatever an earlier release left in numba's cache."""

import importlib.util
import sys

import numba
import pytest

SOURCE = """
from typing import NamedTuple

from app.risk.numerics.arrays import kernel


class {name}(NamedTuple):
    value: int


@kernel
def multiple(argument):
    return {factor} * argument.value
"""


@pytest.fixture(params=["beside the code", "NUMBA_CACHE_DIR"])
def start(request, tmp_path, monkeypatch):
    """Imports a release of the module afresh. Gives its result, and whether it had to compile."""
    folder = str(tmp_path / "cache") if request.param == "NUMBA_CACHE_DIR" else ""
    monkeypatch.setattr(numba.config, "CACHE_DIR", folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(name="Before", factor=2):
        path, source = tmp_path / "tiny_kernel.py", SOURCE.format(name=name, factor=factor)
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        spec = importlib.util.spec_from_file_location(path.stem, path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, path.stem, module)
        spec.loader.exec_module(module)
        result = module.multiple(getattr(module, name)(7))
        return result, "compiled" if module.multiple.stats.cache_misses else "cached"

    return run


def test_a_cache_that_names_a_class_since_renamed_is_rewritten(start, tmp_path):
    assert start("Before", 2) == (14, "compiled")
    assert start("After", 3) == (21, "compiled")
    assert start("After", 3) == (21, "cached")
    assert len(list(tmp_path.rglob("*.nbi"))) == 1  # Both releases used the same index file.


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_truncated_index_or_data_file_is_rewritten(start, tmp_path, pattern):
    start()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:100])
    assert start() == (14, "compiled")
    assert start() == (14, "cached")


def test_a_kernel_runs_where_its_index_can_be_neither_read_nor_replaced(start, tmp_path):
    start()
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert start() == (14, "compiled")
