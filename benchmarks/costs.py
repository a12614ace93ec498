"""The estimated run times in app/risk/numerics/costs.py against real ones, on one core.

A ratio above 1 means that the work took longer than its estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl
from pydantic import TypeAdapter

from app.core.progress import unobserved
from app.resources.models.built_in import BUILT_IN
from app.resources.models.examples import EXAMPLES
from app.resources.models.kinds import ModelIn
from app.risk.engines import choice
from app.risk.engines.engine_input import BLOCK, EngineInput
from app.risk.engines.exact.convolution import Convolution
from app.risk.engines.exact.engine import conditional_losses, listed_scenarios
from app.risk.engines.exact.lattice import Lattice
from app.risk.engines.exact.planning import COARSEST, FINEST, ConditionalLosses, plan
from app.risk.engines.importance_sampling import Tilt, find_tilt, pilot_seconds
from app.risk.engines.scenario_sets import independent, stratified
from app.risk.engines.simulation.engine import Simulation
from app.risk.engines.simulation.random_numbers import path_keys
from app.risk.measures.distribution import NormalMixture
from app.risk.measures.estimate import Method
from app.risk.measures.tail_risk import chart_points, tail_risk
from app.risk.models.interface import ScenarioModel
from app.risk.models.multivariate_chain.chain import MultivariateChain
from app.risk.models.multivariate_chain.losses import exact_distribution, exact_work, simulate
from app.risk.numerics import costs
from app.risk.portfolio.cell_mapping import CellMapping
from app.risk.portfolio.horizon_loss import HorizonLoss
from app.risk.portfolio.obligors import place_obligors
from app.risk.portfolio.positions import Portfolio
from app.risk.portfolio.revaluation import RatingPrices
from app.risk.portfolio.tabulation import build_loss_table
from app.risk.portfolio.valuation import LossKind, LossRule, ValuedPositions
from app.risk.scenarios.interface import ScenarioGenerator, ScenarioRequest
from app.runtime import prepare_to_compute
from benchmarks.harness import print_table, seconds

Row = tuple[str, str, str, str, str]

SP = BUILT_IN["sp-factor"]
SP_RATES = np.array(SP["matrix"]) * (1 - np.eye(7, 8))
SP_PROBIT = {"ratings": SP["ratings"], "matrix": SP["matrix"], "slopes": [[-0.1]] * 7}
SP_INTENSITY = {"ratings": SP["ratings"], "baseline": SP_RATES.tolist()}
MODELS: dict[str, dict[str, Any]] = BUILT_IN | {
    "macro probit, 2 ratings": EXAMPLES["macro_probit"]["value"],
    "macro probit, 7 ratings": EXAMPLES["macro_probit"]["value"] | SP_PROBIT,
    "intensity, 2 ratings": EXAMPLES["intensity"]["value"],
    "intensity, 7 ratings": EXAMPLES["intensity"]["value"] | SP_INTENSITY,
}


@cache
def model_of(name: str) -> ScenarioModel:
    return TypeAdapter(ModelIn).validate_python(MODELS[name]).build()[0].require_scenarios()


@dataclass(frozen=True)
class Case:
    """A portfolio with lognormal exposures, spread evenly over a yearly model's cells."""

    model: str
    obligors: int
    years: int = 1
    migration: bool = False
    random_lgd: bool = False

    def __str__(self) -> str:
        extras = ", migration" * self.migration + ", random LGD" * self.random_lgd
        return f"{self.model}, {self.obligors:,} obligors, {self.years} y{extras}"

    def engine_input(self, every_year: bool = False) -> EngineInput:
        model, rng = model_of(self.model), np.random.default_rng(1)
        exposures = rng.lognormal(0, 1, self.obligors)
        columns = {"rating": rng.choice(model.ratings, self.obligors), "exposure": exposures}
        columns["lgd"] = np.full(self.obligors, 0.45)
        if model.sectors:
            columns["sector"] = rng.choice(model.sectors, self.obligors)
        if self.random_lgd:
            columns["lgd_sd"] = np.full(self.obligors, 0.2)
        portfolio = Portfolio.of(pl.DataFrame(columns))
        rule, states, mapping = LossRule(), 1, CellMapping(model.ratings, model.sectors)
        obligors = place_obligors(portfolio, mapping, rule.first_year_losses)
        if self.migration:
            values = tuple(np.linspace(1, 0.8, len(model.ratings)))
            rule = LossRule(LossKind.MIGRATION, prices=RatingPrices(model.ratings, values))
            states = len(values) + 1
        positions = ValuedPositions.of(portfolio, obligors, rule)
        dates = tuple(range(1, self.years + 1)) if every_year else (self.years,)
        request = ScenarioRequest(obligors.cells, dates, self.migration)
        losses = [
            HorizonLoss.of(build_loss_table(positions, at), at, 1, request, states) for at in dates
        ]
        return EngineInput(model.scenario_generator(request), losses, paths=4 * BLOCK)


def timed(work: Callable[[], object]) -> float:
    """The time of a slow call, or the median of several more calls of a quick one."""
    first = seconds(work)
    return first if first > 0.5 else seconds(work, 3)


def readable(time: float) -> str:
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    scale, unit = next((each for each in units if time >= each[0]), (1e-9, "ns"))
    return f"{time / scale:.3g} {unit}"


def row(name: str, size: object, estimate: float, measured: float) -> Row:
    times = readable(estimate), readable(measured)
    return f"`{name}`", str(size), *times, f"{measured / estimate:.2f}"


def scenario_seconds(generator: ScenarioGenerator) -> float:
    """The model's real time for one scenario, in a slice as large as an engine's."""
    count = next(EngineInput(generator).slices(BLOCK)).stop
    shocks = np.random.default_rng(1).standard_normal((count, generator.dimension))
    return timed(lambda: generator.outcomes(generator.paths(shocks))) / count


def model_rows() -> Iterator[Row]:
    for function, names in (
        ("coupled_scenario_seconds", ("oecd-coupled", "itraxx-asynchronous")),
        ("factor_scenario_seconds", ("sp-factor",)),
        ("macro_probit_scenario_seconds", ("macro probit, 2 ratings", "macro probit, 7 ratings")),
        # The intensity model's estimate is mostly its `intensity_path_seconds`.
        ("intensity_scenario_seconds", ("intensity, 2 ratings", "intensity, 7 ratings")),
    ):
        for name in names:
            model = model_of(name)
            for years, migration in ((1, False), (5, False), (10, True)):
                request = ScenarioRequest(model.every_cell(), (years,), migration)
                generator = model.scenario_generator(request)
                size = f"{name}, {years} y" + ", migration" * migration
                estimate = generator.seconds_per_scenario
                yield row(function, size, estimate, scenario_seconds(generator))


def random_chain(series: int, grades: int) -> MultivariateChain:
    rng = np.random.default_rng(1)
    return MultivariateChain(
        series=tuple(f"s{index}" for index in range(series)),
        grades=tuple(f"g{index}" for index in range(grades)),
        links=rng.dirichlet(np.ones(grades), (series, series, grades)),
        positive=rng.dirichlet(np.ones(series), series),
        negative=np.zeros((series, series)),
        state=np.zeros(series, np.int64),
    )


def chain_rows(periods: int = 5, paths: int = 2000) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    for series, grades in ((6, 3), (8, 3), (7, 4)):
        chain, losses = random_chain(series, grades), rng.random((series, grades))
        estimate = costs.chain_exact_seconds(exact_work(chain, periods))
        measured = timed(partial(exact_distribution, chain, periods, losses))
        size = f"{series} series, {grades} grades, {periods} periods"
        yield row("chain_exact_seconds", size, estimate, measured)
    for series, grades in ((5, 3), (50, 8), (100, 20)):
        chain, losses = random_chain(series, grades), rng.random((series, grades))
        measured = timed(partial(simulate, chain, periods, losses, paths, rng)) / paths
        size = f"{series} series, {grades} grades, {periods} periods"
        yield row("chain_path_seconds", size, costs.chain_path_seconds(series, periods), measured)


def no_tilt(engine_input: EngineInput) -> Tilt:
    return Tilt(np.zeros(engine_input.scenario_generator.dimension))


def walk_scenarios(engine_input: EngineInput) -> None:
    (loss,) = engine_input.horizon_losses
    for _, _, outcomes in independent(engine_input, no_tilt(engine_input)).walk(engine_input):
        loss.loss_table.conditional_moments(loss.probabilities(outcomes))


def read_mixture(components: int) -> None:
    means = np.random.default_rng(1).lognormal(5, 1, components)
    mixture = NormalMixture(
        weights=np.full(components, 1 / components),
        means=means,
        deviations=np.sqrt(means),
        mean=means.mean(),
        standard_deviation=means.std(),
    )
    chart_points(mixture, [tail_risk(mixture, level).var for level in (0.95, 0.99, 0.999)])


def engine_rows() -> Iterator[Row]:
    cases = (
        Case("oecd-coupled", 1000, 5),
        Case("sp-factor", 10_000),
        Case("sp-factor", 10_000, 5, migration=True),
    )
    inputs = {case: case.engine_input() for case in cases}
    for case, each in inputs.items():
        measured = timed(partial(walk_scenarios, each)) / each.paths
        yield row("engine_scenario_seconds", case, each.seconds_per_scenario, measured)
    for case, each in inputs.items():
        yield row("pilot_seconds", case, pilot_seconds(each), timed(partial(find_tilt, each)))
    for count in (2048, 131_072):
        estimate, measured = costs.NORMAL_COMPONENT_SECONDS, timed(partial(read_mixture, count))
        yield row("NORMAL_COMPONENT_SECONDS", f"{count:,} scenarios", estimate, measured / count)
    tiny = Case("oecd-coupled", 10)  # It has four scenarios, so the fixed cost is nearly all.
    one = tiny.engine_input()
    five = replace(one, horizon_losses=[*one.horizon_losses] * 5, variants=5)
    for method in (Method.NORMAL, Method.CONDITIONAL_NORMAL):
        first, total = (timed(partial(choice.estimate, method, each)) for each in (one, five))
        estimate, measured = costs.HORIZON_LOSS_SECONDS, (total - first) / 4
        yield row("HORIZON_LOSS_SECONDS", f"{tiny}, `{method}`", estimate, measured)


def simulation_rows(paths: int = 1024) -> Iterator[Row]:
    for case, pooled in (
        (Case("sp-factor", 1000), False),
        (Case("sp-factor", 100_000), False),
        (Case("sp-factor", 10_000, migration=True), False),
        (Case("sp-factor", 10_000, random_lgd=True), False),
        (Case("sp-factor", 100_000), True),
    ):
        engine_input, rng = case.engine_input(), np.random.default_rng(1)
        simulation = Simulation.of(engine_input, tilted=False, approximate=pooled)
        scenarios = simulation.scenarios.batch(0).paths[:paths]
        outcomes = engine_input.scenario_generator.outcomes(scenarios)
        (layout,), keys = simulation.layouts, path_keys(rng, len(scenarios))
        measured = timed(partial(layout.draw, outcomes, scenarios, keys, 1)) / len(keys)
        size = str(case) + ", pooled" * pooled
        yield row("members_seconds", size, layout.seconds_per_path, measured)


def convolutions(engine_input: EngineInput) -> list[tuple[ConditionalLosses, Convolution]]:
    """What `exact` would convolve at each date."""
    scenarios = listed_scenarios(engine_input)
    scenarios = scenarios or stratified(engine_input, 1024, no_tilt(engine_input))
    by_date, _ = conditional_losses(engine_input, scenarios)
    return [(each, plan([each], costs.LATTICE_SECONDS)[0]) for each in by_date]


def convolving_seconds(losses: ConditionalLosses, convolution: Convolution) -> float:
    return timed(partial(convolution.masses, losses.replicate, unobserved))


def exact_rows() -> Iterator[Row]:
    """`frequency_seconds` sums the functions in nanoseconds: few obligors test the product's,
    many the series', and migration and random LGDs the rest."""
    cases = (
        Case("sp-factor", 20),
        Case("sp-factor", 10_000),
        Case("oecd-coupled", 1000, 5),
        Case("sp-factor", 300, migration=True),
        Case("sp-factor", 300, random_lgd=True),
    )
    planned = {case: convolutions(case.engine_input())[0] for case in cases}
    for case, (losses, _) in planned.items():
        estimate = costs.lattice_planning_seconds(COARSEST, len(losses.loss_table.events))
        measured = timed(partial(losses.on, Lattice.over(*losses.span, COARSEST), FINEST))
        yield row("lattice_planning_seconds", case, estimate, measured)
    for case, (losses, convolution) in planned.items():
        measured = convolving_seconds(losses, convolution)
        yield row("frequency_seconds", case, convolution.seconds, measured)
    for case, (_, convolution) in planned.items():
        functions = np.ones((6, convolution.rounded.lattice.size))  # Two measures, three levels.
        measured = timed(partial(convolution.euler_weights, functions, unobserved))
        yield row("exact_euler_seconds", case, convolution.euler_seconds, measured)
    for case in (Case("oecd-coupled", 1000, 3), Case("oecd-coupled", 1000, 5)):
        by_date = convolutions(case.engine_input(every_year=True))
        estimate = costs.convolutions_seconds(by_date[-1][1].seconds, len(by_date) - 1)
        measured = sum(convolving_seconds(*each) for each in by_date)
        yield row("convolutions_seconds", f"{case}, every year", estimate, measured)


def rows() -> Iterator[Row]:
    for group in (model_rows, chain_rows, engine_rows, simulation_rows, exact_rows):
        yield from group()


if __name__ == "__main__":
    prepare_to_compute()
    print_table(rows(), ("Cost", "Size", "Estimated", "Measured", "Ratio"))
