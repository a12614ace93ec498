"""The interface of an analysis, such as a stress test: which loss calculations it needs, and how to
combine them. The runner can then answer it at once or run it as a job.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Generic, NoReturn, TypeVar

from pydantic import BaseModel

from app.analyses.calculation.inputs import InputResolver, LossInputs
from app.analyses.calculation.request import LossOptions
from app.analyses.calculation.result import LossResult
from app.core.problems import InvalidInput
from app.risk.analytics.loss_calculation import LossFigures

Request = TypeVar("Request", bound=LossOptions)


@dataclass(frozen=True)
class LossReport:
    """The losses found for one portfolio: the `result` that the API returns, and the raw `figures`
    behind it.
    """

    result: LossResult
    figures: LossFigures


Losses = Mapping[str, list[LossReport]]
"""The results of an analysis's loss calculations, by name. Each list has one report, or for a
what-if two: the portfolio before and after the changes.
"""


class Analysis(ABC, Generic[Request]):
    """A list of named loss calculations, and a way to combine their results into one answer.

    The calculations use one seed, and split the allowed time and work equally. docs/architecture.md
    lists the steps for adding an analysis.
    """

    job_kind: ClassVar[str]
    """The `kind` of its jobs. It is stored with them, so it never changes."""
    job_route: ClassVar[str]
    """The URL path that runs this analysis as a background job. Errors suggest it when a request is
    too large to answer at once.
    """
    request_type: type[Request]
    finish_may_wait: ClassVar[bool] = True
    """Whether the step that combines its job's parts is scheduled as a long one."""

    def __init__(self, request: Request, resolver: InputResolver) -> None:
        self.request = request
        self.inputs = self.calculations(resolver)

    @abstractmethod
    def calculations(self, resolver: InputResolver) -> dict[str, LossInputs]:
        """The inputs of each loss calculation that the request needs, under a name of its own."""

    @abstractmethod
    def combine(self, losses: Losses) -> BaseModel:
        """The analysis's answer, from the results of its calculations."""

    def refuse(self, errors: Mapping[str, InvalidInput]) -> NoReturn:
        """Raise one error, given each failed calculation's error by name. By default, the first."""
        raise next(iter(errors.values()))

    def attachments(self, losses: Losses) -> dict[str, bytes]:
        """Files to store beside a job's result, by name. By default there are none."""
        return {}
