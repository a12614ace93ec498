"""A loss request as a job. `monte_carlo` is cut into parts of whole blocks that workers share."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.analyses.calculation.formatting import Report
from app.analyses.calculation.inputs import Inputs
from app.analyses.calculation.request import LossRequest
from app.analyses.losses import service
from app.analyses.losses.chain_report import is_chain
from app.analyses.losses.study import Study
from app.analyses.losses.study_report import reports
from app.core.encoding import json_bytes
from app.core.progress import Progress, portion
from app.infra.jobs.kinds import Job, MoreParts, Outcome, PartedJob
from app.risk.engines.engine_input import BLOCK
from app.risk.engines.simulation.engine import Simulation
from app.risk.measures.estimate import Method

PART_SECONDS = 0.5
MAX_BLOCKS_IN_A_PART = 128


@dataclass(frozen=True)
class Split:
    """Part k is the blocks from k × `blocks` on, whatever the number of workers."""

    study: Study
    simulation: Simulation
    blocks: int

    @classmethod
    def of(cls, inputs: Inputs) -> "Split | None":
        """None for a request that is computed in one piece."""
        if inputs.request.method != Method.MONTE_CARLO or is_chain(inputs):
            return None
        study = Study(inputs)
        if study.engine_input is None:
            return None
        prepare = partial(
            Simulation.of, study.engine_input, tilted=inputs.request.importance_sampling
        )
        simulation = inputs.store.remember((Simulation, json_bytes(inputs.key)), prepare)
        blocks = PART_SECONDS / (BLOCK * simulation.seconds_per_path)
        if inputs.request.target_precision:
            # The first round is to be about as long as was asked.
            blocks = min(blocks, inputs.request.paths / BLOCK)
        return cls(study, simulation, int(np.clip(blocks, 1, MAX_BLOCKS_IN_A_PART)))

    def parts_for(self, paths: int) -> int:
        return -(-paths // (BLOCK * self.blocks))

    def through(self, parts: int) -> Simulation:
        """The simulation that ends with so many parts."""
        request = self.study.request
        cap = request.paths
        if request.target_precision:
            cap = max(min(request.max_paths, service.max_paths_allowed(self.study)), cap)
        return self.simulation.with_paths(min(parts * self.blocks * BLOCK, cap))


def parts_of(inputs: Inputs) -> int:
    split = Split.of(inputs)
    return split.parts_for(inputs.request.paths) if split else 0


def attachment_name(grouping: str) -> str:
    return f"contributions:{grouping}"


def outcome_of(report: Report) -> Outcome:
    attachments = {}
    for grouping, table in report.contributions.items():
        table.write_parquet(buffer := io.BytesIO(), compression="lz4")
        attachments[attachment_name(grouping)] = buffer.getvalue()
    return Outcome(report.result, attachments)


def _inputs(job: Job) -> Inputs:
    return Inputs.of(job.store, job.settings, LossRequest.model_validate(job.request))


def _compute_part(job: Job, index: int, progress: Progress) -> bytes:
    split = Split.of(_inputs(job))
    assert split is not None
    simulation = split.through(index + 1)
    blocks = range(index * split.blocks, simulation.scenarios.batches)
    # Another release may have cut the job into more parts, or fewer, than this one would.
    return simulation.draw(blocks, progress).astype("<f8").tobytes() if blocks else b""


def _finish(job: Job, parts: Sequence[bytes], progress: Progress) -> Outcome | MoreParts:
    split = Split.of(_inputs(job)) if len(parts) else None
    if split is None:
        return outcome_of(service.report_in_job(_inputs(job), progress))
    if (missing := split.parts_for(split.study.request.paths) - len(parts)) > 0:
        return MoreParts(missing)
    simulation = split.through(len(parts))
    engine_input = replace(simulation.engine_input, progress=portion(progress, 0, 0))
    rows = 1 + len(engine_input.horizon_losses)
    drawn = (np.frombuffer(part, "<f8").reshape(rows, -1) for part in parts)
    estimates = replace(simulation, engine_input=engine_input).estimates(drawn)
    wanted = service.paths_wanted(split.study, estimates[-1], engine_input.paths)
    if wanted > engine_input.paths:
        return MoreParts(split.parts_for(wanted) - len(parts))
    return outcome_of(reports(split.study, engine_input, estimates)[0])


SIMULATION = PartedJob("simulation", _compute_part, _finish)
