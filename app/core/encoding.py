"""The one way values become JSON bytes, and bytes a content hash."""

import hashlib
from typing import Any

import numpy as np
from pydantic_core import to_json


def json_bytes(value: Any) -> bytes:
    """Encode pydantic models, dataclasses, NumPy values and plain data. NaN becomes null."""
    return to_json(value, inf_nan_mode="null", fallback=_plain)


def digest(*chunks: bytes) -> str:
    """The SHA-256 of several byte strings, each with its length so that no two splits agree."""
    hasher = hashlib.sha256()
    for chunk in chunks:
        hasher.update(len(chunk).to_bytes(8))
        hasher.update(chunk)
    return hasher.hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} has no JSON form")
