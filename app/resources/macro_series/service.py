"""The collection of stored macroeconomic series, and functions that load them."""

from functools import partial

from app.examples.uploads import example_upload
from app.infra.storage.store import Collection, Draft, Store, Stored
from app.infra.web.upload import UploadOptions
from app.resources.macro_series.payload import decode
from app.resources.macro_series.reading.reader import read_macro_series
from app.risk.scenarios.macro_series import MacroSeries


def _example(name: str) -> Draft:
    return read_macro_series(example_upload(f"synthetic-{name}.csv", UploadOptions))


_EXAMPLES = {
    f"example-{name}": partial(_example, name) for name in ("macro-history", "baseline", "adverse")
}
MACRO_SERIES = Collection("macro-series", "macro series", _EXAMPLES, lists_built_ins=False)


def load_macro_series(store: Store, id: str, pointer: str | None = "/macro") -> MacroSeries:
    """Load a macro series by id. An unknown id is reported at the JSON pointer `pointer`."""
    return series_in(store, store.get(MACRO_SERIES, id, pointer=pointer))


def series_in(store: Store, stored: Stored) -> MacroSeries:
    """Decode a stored item's payload into a macro series, or take it from the process's cache."""
    return store.decoded(stored, decode)
