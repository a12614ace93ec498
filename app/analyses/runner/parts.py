"""The bookkeeping of a job's parts: which blocks of paths are drawn, and which are missing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from app.core.progress import Progress
from app.infra.jobs.kinds import Job, MoreParts
from app.risk.analytics.loss_calculation import LossCalculation
from app.risk.measures.estimate import LossEstimate
from app.risk.models.loss_law import SimulationRound


class PartLabel(NamedTuple):
    """What one part of a job is to simulate."""

    name: str
    """The loss calculation's name."""
    first_block: int
    end_block: int
    """The number of the block of paths after the part's last."""
    round: int
    """How many rounds of parts the job had finished when it asked for this one."""


class PartList:
    """Gathers the parts that a job's simulations need in its next round."""

    def __init__(self, round: int = 0) -> None:
        self.labels: list[PartLabel] = []
        self._round, self._blocks, self._expected_blocks = round, 0, 0

    def add(self, name: str, planned: SimulationRound, drawn: int) -> None:
        """Add a simulation's next round, given how many of its blocks are drawn already."""
        parts = planned.parts(drawn)
        self.labels += [PartLabel(name, each.start, each.stop, self._round) for each in parts]
        self._blocks += planned.end
        self._expected_blocks += planned.expected_end

    def request(self) -> MoreParts:
        share = self._blocks / self._expected_blocks if self.labels else 1.0
        return MoreParts(len(self.labels), self.labels, share)


class SimulatedParts:
    """A job's finished parts, by loss calculation, and the parts that are found to be missing."""

    def __init__(self, job: Job, parts: Sequence[bytes]) -> None:
        self._parts = parts
        self._labels = {
            number: PartLabel(*label) for number, label in sorted(job.part_labels.items())
        }
        self._last = {label.name: label for label in self._labels.values()}
        self._round = max((label.round for label in self._last.values()), default=-1)
        self.missing = PartList(self._round + 1)

    def unchecked(self, names: Sequence[str]) -> list[str]:
        """The calculations that may need more parts. One that got none last round needs none."""
        settled = {name: last for name, last in self._last.items() if last.round < self._round}
        for name, last in settled.items():
            self.missing.add(name, SimulationRound(last.end_block, last.end_block), last.end_block)
        return [name for name in names if name not in settled]

    def check(
        self, name: str, calculation: LossCalculation, progress: Progress
    ) -> list[LossEstimate]:
        """Add to `missing` what a simulation still lacks, and give any distributions it has."""
        planned = calculation.law.first_round
        assert planned is not None
        drawn, estimates = self._last[name].end_block if name in self._last else 0, []
        if drawn >= planned.end:
            estimates = self.estimates(name, calculation, progress)
            planned = calculation.law.next_round(estimates, drawn)
        self.missing.add(name, planned, drawn)
        return estimates

    def estimates(
        self, name: str, calculation: LossCalculation, progress: Progress
    ) -> list[LossEstimate]:
        """A simulation's loss distributions, from all its parts so far."""
        numbers = [number for number, label in self._labels.items() if label.name == name]
        paths = [np.frombuffer(self._parts[number], "<f8") for number in numbers]
        return calculation.estimates(paths, progress)
