"""Matches the names that a user's data gives to factors with the names in a model."""

import re
from collections import Counter
from collections.abc import Sequence

UNKNOWN = -1


def folded(name: str) -> str:
    """A name without its case and spacing: `Real Estate` and `real_estate` give the same."""
    return re.sub(r"[\s_]+", "", name.casefold())


def name_indices(names: Sequence[str], known: Sequence[str]) -> list[int]:
    """Each name's index in `known`, or UNKNOWN. Case and spacing are ignored where no name matches
    exactly and only one matches without them.
    """
    exact = {name: index for index, name in enumerate(known)}
    spellings = [folded(name) for name in known]
    counts = Counter(spellings)
    loose = {name: index for index, name in enumerate(spellings) if counts[name] == 1}
    return [exact[name] if name in exact else loose.get(folded(name), UNKNOWN) for name in names]
