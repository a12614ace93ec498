"""The interface that an analysis implements to run as a background job.

Any step may run more than once and on any worker, so it must depend only on its arguments and
change nothing: whatever is to be kept goes into what it returns. Raising `InvalidInput` fails the
job with that message.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from app.core.progress import Progress
from app.infra.settings import Settings
from app.infra.storage.store import Collection, Draft, Store


@dataclass(frozen=True)
class Job:
    """What each step of a job is given: the request, and access to the tenant's data."""

    id: str
    """The job's id. A worker can cache prepared inputs under it, for the job's later steps."""
    read_request: Callable[[], bytes]
    """Loads the submitted JSON from the database."""
    store: Store
    """The tenant's store. It still finds inputs that were deleted after the job was accepted."""
    settings: Settings
    part_labels: Mapping[int, Any] = field(default_factory=dict)
    """By part number, JSON that says what the part computes, if the job labelled its parts."""

    @cached_property
    def request(self) -> Any:
        """The JSON that was submitted, parsed. It can be large, so it is read only when needed."""
        return json.loads(self.read_request())


@dataclass(frozen=True)
class Outcome:
    """What a successful job produces.

    All of it is stored in the transaction that marks the job as succeeded, or none of it.
    """

    result: Any
    """The body of `GET /v1/jobs/{id}/result`: anything that `json_bytes` encodes."""
    attachments: Mapping[str, bytes] = field(default_factory=dict)
    """Further files by name, such as full contributions, for `JobRecords.attachment`."""
    creates: Sequence[tuple[Collection, Draft]] = ()
    """Resources to store for the tenant, such as a fitted model."""


@dataclass(frozen=True)
class MoreParts:
    """Returned by a finishing step in place of an `Outcome`, to ask for `count` more parts.

    When they are done, the finishing step runs again with all parts, old and new.
    """

    count: int
    labels: Sequence[Any] = ()
    """Optionally, JSON for each new part that says what it computes: see `Job.part_labels`."""
    share: float = 1.0
    """The fraction of the job's parallel work that is expected to be done once these parts are.
    It is below 1 if yet more are likely to follow, and scales the job's reported progress.
    """


@dataclass(frozen=True)
class WholeJob:
    """A kind of job that one worker runs from start to end, in a single step."""

    name: str
    run: Callable[[Job, Progress], Outcome]


@dataclass(frozen=True)
class PartedJob:
    """A kind of job that workers share, in numbered parts of about a second each."""

    name: str
    compute_part: Callable[[Job, int, Progress], bytes]
    """Computes the part with the given number, and returns it serialised."""
    finish: Callable[[Job, Sequence[bytes], Progress], Outcome | MoreParts]
    """Combines the parts into the result, or asks for more. It gets them in order, each loaded from
    the database when it is read. There may be none.
    """
    finish_may_wait: bool = False
    """Whether `finish` may be long, and so is scheduled like a `WholeJob`: it leaves room for other
    jobs' parts, and gives way to other long jobs. Otherwise it is scheduled like a part.
    """


JobKind = WholeJob | PartedJob
