"""The collection of stored rating histories, and functions that load them."""

from app.core.warnings import ResultWarning
from app.examples.uploads import example_upload
from app.infra.storage.store import Collection, Draft, Store, Stored
from app.resources.histories.payload import decode
from app.resources.histories.reading.reader import read_history
from app.resources.histories.schemas import HistoryOptions
from app.risk.history.counts import NO_MIGRATION
from app.risk.history.observations import History


def _example() -> Draft:
    return read_history(example_upload("synthetic-rating-history.csv", HistoryOptions))


HISTORIES = Collection("histories", "history", {"example-history": _example}, lists_built_ins=False)


def load_history(store: Store, id: str, pointer: str | None = "/history") -> History:
    """Load a history by id. An unknown id is reported at the JSON pointer `pointer`."""
    return history_in(store, store.get(HISTORIES, id, pointer=pointer))


def history_in(store: Store, stored: Stored) -> History:
    """Decode a stored item's payload into a history, or take it from the process's cache."""
    return store.decoded(stored, decode)


def upload_warnings(stored: Stored) -> list[ResultWarning]:
    """The warnings from a history's upload that results based on the history should repeat.

    The warning that no migration was observed is left out, since it is added again when the
    history's transitions are counted.
    """
    return [warning for warning in stored.repeated_warnings if warning.code != NO_MIGRATION.code]
