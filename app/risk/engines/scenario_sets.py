"""The sets of scenarios that engines work on: enumerated, stratified or independently sampled.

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

from app.core.progress import Progress, unobserved
from app.core.warning_codes import WarningCode
from app.core.warnings import ResultWarning
from app.risk.engines.engine_input import BLOCK, EngineInput
from app.risk.engines.importance_sampling import Tilt
from app.risk.measures.estimate import ScenarioAveraging
from app.risk.numerics.arrays import Floats, Ints
from app.risk.scenarios.interface import ScenarioGenerator

REPLICATES = 16
"""The number of independently randomised copies of a stratified sample. Their spread gives the
confidence intervals."""
STRATIFIED_DIMENSIONS = 64
"""How many of the normal variables behind a scenario come from Sobol' points. Any others are
pseudo-random.
"""
FINEST_SPACING = 0.0125
"""The usual lower limit on the step between quadrature nodes, in standard deviations."""
_BITS = 30


@dataclass(frozen=True)
class ScenarioBatch:
    """Scenarios that are made together, from one random stream."""

    paths: NDArray[Any]
    """The scenarios, as `ScenarioGenerator.outcomes` takes them."""
    weights: Floats
    """Each scenario's probability if they were enumerated, or its likelihood ratio if sampled."""
    rng: np.random.Generator
    """The batch's random stream, from which the obligors' defaults in these scenarios are drawn."""
    replicate: int = 0
    """Which independently randomised copy of a stratified sample the batch belongs to."""


@dataclass(frozen=True)
class Scenarios:
    """A weighted set of `count` scenarios, made on demand in `batches` batches."""

    scenario_generator: ScenarioGenerator
    count: int
    batches: int
    batch: Callable[[int], ScenarioBatch]
    """Makes the batch with a given index, with the same scenarios each time."""
    accuracy: dict[str, Any]
    """How the scenarios were chosen, as fields of a result's `accuracy`."""
    sampled: bool
    """Whether the scenarios are a random sample, and not an enumeration or a quadrature grid."""

    def walk(
        self, engine_input: EngineInput, progress: Progress = unobserved
    ) -> Iterator[tuple[Floats, Ints, Floats]]:
        """Run the model on all the scenarios, and yield three arrays for each batch.

        They hold each scenario's probability weight, the number of the independent subsample that
        it belongs to, and its conditional default or rating probabilities.
        """
        for weights, replicate, paths in self.slices(engine_input, progress):
            yield weights, replicate, self.scenario_generator.outcomes(paths)

    def slices(
        self, engine_input: EngineInput, progress: Progress, seconds_each: float | None = None
    ) -> Iterator[tuple[Floats, Ints, NDArray[Any]]]:
        """As `walk`, with the scenarios themselves in place of their probabilities."""
        done = 0
        for batch in map(self.batch, range(self.batches)):
            for part in engine_input.slices(len(batch.weights), seconds_each):
                progress(done / self.count)
                weights = batch.weights[part] / (self.count if self.sampled else 1)
                done += len(weights)
                yield weights, np.full(len(weights), batch.replicate), batch.paths[part]

    def warnings(self) -> list[ResultWarning]:
        """A warning that the answer is not exact, if the scenarios were sampled."""
        if not self.sampled:
            return []
        detail = (
            f"The model has too many scenarios to enumerate, so {self.count:,} were sampled. The"
            " answer is not exact: see the intervals."
        )
        return [ResultWarning(WarningCode.SCENARIOS_SAMPLED, detail)]


def enumerated(engine_input: EngineInput, limit: int) -> Scenarios | None:
    """All the model's scenarios with their probabilities, or a quadrature grid over them.

    Returns None if that takes more than `limit`, or leaves out too much of the tail's probability.
    """
    scenario_generator = engine_input.scenario_generator
    listed = scenario_generator.enumerate(limit, _spacing(engine_input))
    if listed is None or listed.dropped_mass > 1e-3 * (1 - max(engine_input.levels)):
        return None
    batch = ScenarioBatch(listed.paths, listed.weights, np.random.default_rng(engine_input.seed))
    accuracy = {
        "scenarios": ScenarioAveraging.QUADRATURE
        if listed.spacing
        else ScenarioAveraging.ENUMERATED,
        "scenario_count": len(listed.weights),
        "dropped_mass": listed.dropped_mass,
        "quadrature_step": listed.spacing,
    }
    return Scenarios(
        scenario_generator, len(listed.weights), 1, lambda _: batch, accuracy, sampled=False
    )


def independent(engine_input: EngineInput, tilt: Tilt) -> Scenarios:
    """Independently sampled scenarios, one for each of `engine_input.paths`.

    Each block is seeded by (seed, block number), so it is the same whichever worker makes it.
    """
    scenario_generator = engine_input.scenario_generator

    def block(index: int) -> ScenarioBatch:
        rng = _rng(engine_input.seed, index)
        size = min(BLOCK, engine_input.paths - index * BLOCK)
        shocks = rng.standard_normal((size, scenario_generator.dimension))
        shocks, ratios = tilt.apply(shocks, rng.random(size))
        return ScenarioBatch(scenario_generator.paths(shocks), ratios, rng)

    accuracy = {
        "scenarios": ScenarioAveraging.SAMPLED,
        "importance_sampling": bool(tilt.shift.any()),
    }
    return Scenarios(
        scenario_generator,
        engine_input.paths,
        -(-engine_input.paths // BLOCK),
        block,
        accuracy,
        sampled=True,
    )


def stratified(engine_input: EngineInput, count: int, tilt: Tilt) -> Scenarios:
    """About `count` scenarios by randomised quasi-Monte Carlo, importance-sampled by `tilt`.

    Each of the `REPLICATES` copies is the same Sobol' points under its own random digital shift, so
    the copies' spread gives valid intervals. See Sobol' (1967), "On the distribution of points in a
    cube and the approximate evaluation of integrals".
    """
    scenario_generator = engine_input.scenario_generator
    size = max(-(-count // REPLICATES), 1)
    blocks = -(-size // BLOCK)
    leading = min(scenario_generator.dimension, STRATIFIED_DIMENSIONS)

    def block(index: int) -> ScenarioBatch:
        replicate, part = divmod(index, blocks)
        points = _sobol(1 + leading, part)[: size - part * BLOCK]
        mask = _rng(engine_input.seed, replicate, 1).integers(0, 2**_BITS, 1 + leading)
        uniforms = ((points ^ mask) + 0.5) / 2**_BITS
        rng = _rng(engine_input.seed, index)
        rest = rng.standard_normal((len(points), scenario_generator.dimension - leading))
        shocks = np.hstack([ndtri(uniforms[:, 1:]), rest])
        shocks, ratios = tilt.apply(
            tilt.align(shocks) if scenario_generator.smooth else shocks, uniforms[:, 0]
        )
        return ScenarioBatch(scenario_generator.paths(shocks), ratios, rng, replicate)

    accuracy = {
        "scenarios": ScenarioAveraging.SAMPLED,
        "scenario_count": size * REPLICATES,
        "importance_sampling": bool(tilt.shift.any()),
    }
    return Scenarios(
        scenario_generator, size * REPLICATES, blocks * REPLICATES, block, accuracy, sampled=True
    )


def _rng(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


@lru_cache(maxsize=16)
def _sobol(dimension: int, block: int) -> Ints:
    """One block of the unscrambled Sobol' sequence, as integers of `_BITS` bits."""
    engine = qmc.Sobol(dimension, scramble=False, bits=_BITS)
    if block:
        engine.fast_forward(block * BLOCK)
    return (engine.random(BLOCK) * 2**_BITS).astype(np.int64)


def _spacing(engine_input: EngineInput) -> float:
    """A quadrature step over the systematic factors that is fine enough for this portfolio's loss.

    The conditional loss distribution changes over a distance of about 1 / √I in a factor, where I
    is the Fisher information that the obligors' defaults carry about it. The step follows the
    largest I found along the diagonals of the factor space.
    """
    scenario_generator = engine_input.scenario_generator
    dimension = scenario_generator.dimension
    if not (engine_input.horizon_losses and scenario_generator.smooth and 1 <= dimension <= 4):
        return 0.05 if dimension == 1 else 0.25
    horizon_loss = engine_input.horizon_losses[-1]
    line = np.linspace(-4.5, 4.5, 181 if dimension == 1 else 19)
    signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=dimension - 1)])
    probes = (line[:, None, None] * signs).reshape(-1, dimension) / np.sqrt(dimension)
    nudge = 0.05
    shocks = probes + nudge * np.eye(dimension + 1, dimension, k=-1)[:, None]
    outcomes = scenario_generator.outcomes(scenario_generator.paths(shocks.reshape(-1, dimension)))
    angles = np.arcsin(np.sqrt(horizon_loss.probabilities(outcomes))).reshape(*shocks.shape[:2], -1)
    by_event = (2 * (angles[1:] - angles[0]) / nudge) ** 2
    resolving = 0.9 / np.sqrt(1 + (by_event @ horizon_loss.loss_table.power_sums[0]).max())
    # A huge portfolio's peaks are too narrow to resolve. It is then enough that they lie close.
    close = FINEST_SPACING / max(np.sqrt(by_event.max()) / 0.4, 1)
    # Far beyond a million obligors the peaks are spikes, whose spacing would show in VaR.
    close = np.clip(8 * resolving, close / 4, close)
    return float(np.clip(resolving, close, 0.5))
