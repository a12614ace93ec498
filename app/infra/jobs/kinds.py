"""What a resource writes to have its work done by the workers.

Any step may run more than once and on any worker, so it must depend only on its arguments and
change nothing: whatever is to be kept goes into what it returns. Raising `InvalidInput` fails the
job with that message.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from app.core.progress import Progress
from app.infra.settings import Settings
from app.infra.storage.store import Collection, Draft, Store


@dataclass(frozen=True)
class Job:
    id: str
    """A key for `store.remember`, under which a worker can prepare once for all its parts."""
    request: Any
    """The JSON that was submitted, parsed."""
    store: Store
    """The tenant's store, in which the job's inputs outlive their deletion."""
    settings: Settings
    part_labels: Mapping[int, Any] = field(default_factory=dict)
    """By part number, the labels that were given on submission or in `MoreParts`."""


@dataclass(frozen=True)
class Outcome:
    """All of it is stored in the transaction that marks the job as succeeded, or none of it."""

    result: Any
    """Anything that `json_bytes` encodes."""
    attachments: Mapping[str, bytes] = field(default_factory=dict)
    creates: Sequence[tuple[Collection, Draft]] = ()


@dataclass(frozen=True)
class MoreParts:
    """Compute this many further parts, then call the finishing step again with all of them."""

    count: int
    labels: Sequence[Any] = ()
    """Optionally, JSON for each that says what it is to compute. Steps find them in the `Job`."""


@dataclass(frozen=True)
class WholeJob:
    """Work that one worker does in one piece."""

    name: str
    run: Callable[[Job, Progress], Outcome]


@dataclass(frozen=True)
class PartedJob:
    """Work in numbered parts, of a second or so each, that all workers share."""

    name: str
    compute_part: Callable[[Job, int, Progress], bytes]
    finish: Callable[[Job, Sequence[bytes], Progress], Outcome | MoreParts]
    """Gets the parts in order, each loaded when it is read. There may be none."""


JobKind = WholeJob | PartedJob
