"""Histories in the store."""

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
    return history_in(store, store.get(HISTORIES, id, pointer=pointer))


def history_in(store: Store, stored: Stored) -> History:
    return store.decoded(stored, decode)


def upload_warnings(stored: Stored) -> list[ResultWarning]:
    """Those to repeat in a result. The counts themselves say so where no migration was observed."""
    return [warning for warning in stored.repeated_warnings if warning.code != NO_MIGRATION.code]
