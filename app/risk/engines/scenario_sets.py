"""The scenarios that an engine works on: enumerated, stratified or independent.

They come in batches that can be made again from their index, so no engine has to keep them.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from app.core.problems import Notice
from app.core.progress import Progress, unobserved
from app.risk.engines.engine_input import BLOCK, Task
from app.risk.engines.importance_sampling import Tilt
from app.risk.numerics.arrays import Floats, Ints
from app.risk.scenarios.interface import Economy

REPLICATES = 16
STRATIFIED_DIMENSIONS = 64
FINEST_SPACING = 0.0125
_BITS = 30


@dataclass(frozen=True)
class Batch:
    paths: NDArray[Any]
    weights: Floats
    """Probabilities where enumerated; likelihood ratios where sampled."""
    generator: np.random.Generator
    """For whatever else is drawn along these paths."""
    replicate: int = 0


@dataclass(frozen=True)
class Scenarios:
    economy: Economy
    count: int
    batches: int
    batch: Callable[[int], Batch]
    accuracy: dict[str, Any]
    sampled: bool

    def walk(
        self, task: Task, progress: Progress = unobserved
    ) -> Iterator[tuple[Floats, Ints, Floats]]:
        """Probability, replicate and outcomes of all the scenarios, a slice at a time."""
        done = 0
        for batch in map(self.batch, range(self.batches)):
            for part in task.slices(len(batch.weights)):
                progress(done / self.count)
                weights = batch.weights[part] / (self.count if self.sampled else 1)
                done += len(weights)
                replicate = np.full(len(weights), batch.replicate)
                yield weights, replicate, self.economy.outcomes(batch.paths[part])

    def notices(self) -> list[Notice]:
        if not self.sampled:
            return []
        detail = (
            f"The model has too many scenarios to enumerate, so {self.count:,} were sampled. The"
            " answer is not exact: see the intervals."
        )
        return [Notice("scenarios_sampled", detail)]


def enumerated(task: Task, limit: int) -> Scenarios | None:
    """Every scenario, or None where more than `limit` would be needed."""
    economy = task.economy
    listed = economy.enumerate(limit, _spacing(task))
    if listed is None or listed.dropped_mass > 1e-3 * (1 - max(task.levels)):
        return None
    batch = Batch(listed.paths, listed.weights, np.random.default_rng(task.seed))
    accuracy = {
        "scenarios": "quadrature" if listed.spacing else "enumerated",
        "scenario_count": len(listed.weights),
        "dropped_mass": listed.dropped_mass,
        "quadrature_step": listed.spacing,
    }
    return Scenarios(economy, len(listed.weights), 1, lambda _: batch, accuracy, sampled=False)


def independent(task: Task, tilt: Tilt) -> Scenarios:
    """Blocks of plain draws, each seeded by (seed, block), whichever worker makes it."""
    economy = task.economy

    def block(index: int) -> Batch:
        generator = _generator(task.seed, index)
        size = min(BLOCK, task.paths - index * BLOCK)
        shocks = generator.standard_normal((size, economy.dimension))
        shocks, ratios = tilt.apply(shocks, generator.random(size))
        return Batch(economy.paths(shocks), ratios, generator)

    accuracy = {"scenarios": "sampled", "importance_sampling": bool(tilt.shift.any())}
    return Scenarios(economy, task.paths, -(-task.paths // BLOCK), block, accuracy, sampled=True)


def stratified(task: Task, count: int, tilt: Tilt) -> Scenarios:
    """Sobol' points under independent digital shifts, whose spread gives honest intervals."""
    economy = task.economy
    size = max(-(-count // REPLICATES), 1)
    blocks = -(-size // BLOCK)
    leading = min(economy.dimension, STRATIFIED_DIMENSIONS)

    def block(index: int) -> Batch:
        replicate, part = divmod(index, blocks)
        points = _sobol(1 + leading, part)[: size - part * BLOCK]
        mask = _generator(task.seed, replicate, 1).integers(0, 2**_BITS, 1 + leading)
        uniforms = ((points ^ mask) + 0.5) / 2**_BITS
        generator = _generator(task.seed, index)
        rest = generator.standard_normal((len(points), economy.dimension - leading))
        shocks = np.hstack([ndtri(uniforms[:, 1:]), rest])
        shocks, ratios = tilt.apply(
            tilt.align(shocks) if economy.smooth else shocks, uniforms[:, 0]
        )
        return Batch(economy.paths(shocks), ratios, generator, replicate)

    accuracy = {
        "scenarios": "sampled",
        "scenario_count": size * REPLICATES,
        "importance_sampling": bool(tilt.shift.any()),
    }
    return Scenarios(economy, size * REPLICATES, blocks * REPLICATES, block, accuracy, sampled=True)


def _generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@lru_cache(maxsize=16)
def _sobol(dimension: int, block: int) -> Ints:
    engine = qmc.Sobol(dimension, scramble=False, bits=_BITS)
    if block:
        engine.fast_forward(block * BLOCK)
    return (engine.random(BLOCK) * 2**_BITS).astype(np.int64)


def _spacing(task: Task) -> float:
    """A quadrature step that resolves the conditional loss.

    The probability of anything that the obligors do changes with a shock on the scale of one over
    the root of their Fisher information about it, which is probed along the diagonals.
    """
    economy, dimension = task.economy, task.economy.dimension
    if not (task.targets and economy.smooth and 1 <= dimension <= 4):
        return 0.05 if dimension == 1 else 0.25
    target = task.targets[-1]
    line = np.linspace(-4.5, 4.5, 181 if dimension == 1 else 19)
    signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=dimension - 1)])
    probes = (line[:, None, None] * signs).reshape(-1, dimension) / np.sqrt(dimension)
    nudge = 0.05
    shocks = probes + nudge * np.eye(dimension + 1, dimension, k=-1)[:, None]
    outcomes = economy.outcomes(economy.paths(shocks.reshape(-1, dimension)))
    angles = np.arcsin(np.sqrt(target.probabilities(outcomes))).reshape(*shocks.shape[:2], -1)
    by_event = (2 * (angles[1:] - angles[0]) / nudge) ** 2
    resolving = 0.9 / np.sqrt(1 + (by_event @ target.book.power_sums[0]).max())
    # A huge book's peaks are too narrow to resolve. It is then enough that they lie close.
    close = FINEST_SPACING / max(np.sqrt(by_event.max()) / 0.4, 1)
    # Far beyond a million obligors the peaks are spikes, whose spacing would show in VaR.
    close = np.clip(8 * resolving, close / 4, close)
    return float(np.clip(resolving, close, 0.5))
