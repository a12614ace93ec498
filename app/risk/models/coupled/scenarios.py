"""Scenarios of the coupled chain, and the conditional transition probabilities along each.

In each period a rating has a hidden good/bad state, its *tendency*, which some of its obligors
follow. A *draw* is a random choice that those obligors share. Its outcome, or *option*, is the
tendency itself (1 for good) under `obligor` coupling, and otherwise the rating to which they all
move. A *path* holds the outcome of every draw in every period.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from app.core.problems import InvalidInput
from app.risk.models.coupled.parameters import CoupledParameters, Coupling, common_rows
from app.risk.models.coupled.tendency import parse_key
from app.risk.numerics import costs
from app.risk.numerics.arrays import Flags, Floats, Ints, kernel, sum_by
from app.risk.scenarios import markov_moments
from app.risk.scenarios.interface import Enumeration, ScenarioGenerator, ScenarioRequest

Options = NDArray[np.uint8]
"""An array of the random outcomes that groups of obligors share in a period. Each is a hidden state
(0 for bad, 1 for good), or the index of the rating to which the group's followers all move.
"""

MAX_DROPPED_MASS = 1e-7
"""When scenarios are listed instead of simulated, the unlikeliest are left out. This is the most
probability that those may have in total.
"""
NEGLIGIBLE_MASS = 1e-11
"""When scenarios are listed, those with a probability below this / their number are always dropped.
Each such pass therefore loses at most this much probability.
"""
MAX_CANDIDATES = 4_000_000
"""Scenarios are listed by extending each path with every outcome of the next period. The listing is
abandoned if that would give more paths than this, before unlikely ones are dropped.
"""


class CoupledScenarios(ScenarioGenerator):
    """The scenario generator of a coupled Markov chain.

    A scenario gives each rating's hidden good/bad state in each period or, under `cell` and `class`
    coupling, the new rating of the obligors that follow that state. Scenarios have shape
    (scenarios, periods, groups of obligors). A stress test may fix the good/bad states.
    """

    smooth = False

    def __init__(self, parameters: CoupledParameters, request: ScenarioRequest) -> None:
        request.fixed_scenario.accept_only("coupled", "tendency")
        self.parameters, self.request = parameters, request
        self.warnings = request.fixed_scenario.undated_warnings()
        # Sectors that the portfolio lacks would only multiply the scenarios.
        used, sector = np.unique(request.cells.sector, return_inverse=True)
        self.local = replace(request, cells=replace(request.cells, sector=sector))
        ratings = len(parameters.ratings)
        self.matrices, self.weight = parameters.matrices[used], parameters.common_weight[used]
        self.common = common_rows(self.matrices)
        self.shared = parameters.coupling != Coupling.OBLIGOR

        cell = used[:, None] * ratings + np.arange(ratings)
        self.tendency_of = cell % len(parameters.tendency.marginals)
        sharing = cell if parameters.coupling == Coupling.CELL else self.tendency_of
        _, first, draw_of = np.unique(sharing, return_index=True, return_inverse=True)
        self.draw_of: Ints = draw_of.reshape(cell.shape)
        self.draw_tendency = self.tendency_of.ravel()[first]

        common_moves = np.eye(ratings + 1) if self.shared else self.common
        weight = self.weight[..., None, None]
        # Conditional rows by (sector, rating, option), and P(option | tendency) by draw.
        self.rows = (1 - weight) * self.matrices[:, :, None] + weight * common_moves
        self.chances = (
            self.common.reshape(-1, 2, ratings + 1)[first]
            if self.shared
            else np.tile(np.eye(2), (len(first), 1, 1))
        )
        self.fixed = self._fixed_tendencies()
        self.dimension = request.periods * (1 + self.shared * len(first))
        columns = (ratings + 1) ** request.migration
        steps = sum(request.dates) * columns * cell.size
        self.seconds_per_scenario = costs.coupled_scenario_seconds(steps, ratings, self.dimension)

    def paths(self, shocks: Floats) -> Options:
        shocks = shocks.reshape(len(shocks), -1, self.request.periods)
        if self.fixed is None:
            states, probabilities = self._law
            bounds = -ndtri(np.minimum(np.cumsum(probabilities[::-1])[-2::-1], 1))
            good = states.take(np.searchsorted(bounds, shocks[:, 0]), axis=0)
        else:
            good = np.tile(self.fixed, (len(shocks), 1, 1))
        options = good.astype(np.uint8)
        if self.shared:
            beyond = np.cumsum(self.chances[..., ::-1], axis=-1)[..., -2::-1]
            bounds = -ndtri(np.where(beyond > 1 - 1e-14, 1, beyond))
            _choose_destinations(options, np.ascontiguousarray(shocks), bounds)
        return options

    def outcomes(self, paths: Options) -> Floats:
        request, states = self.local, self.rows.shape[-1]
        wanted = np.arange(states) if request.migration else np.array([states - 1])
        dates = np.array(request.dates)
        by_path = np.ascontiguousarray(paths.transpose(1, 2, 0))
        every = _multiply(by_path, self.rows, self.draw_of, dates, wanted)
        return every[:, request.cells.sector, request.cells.rating].transpose(3, 0, 1, 2)

    def enumerate(self, limit: int, spacing: float) -> Enumeration | None:
        choices: list[Options] = []
        steps: list[tuple[Ints, Ints]] = []
        weights = np.ones(1)
        for period in range(self.request.periods):
            listed = self._period_options(period, limit)
            if listed is None or len(weights) * len(listed[1]) > MAX_CANDIDATES:
                return None
            pruned = _likeliest_entries(np.outer(weights, listed[1]), limit)
            if pruned is None:
                return None
            parent, choice, weights = pruned
            choices.append(listed[0])
            steps.append((parent, choice))
        paths = np.empty((len(weights), len(steps), len(self.chances)), np.uint8)
        index = np.arange(len(weights))
        for period, (parent, choice) in reversed(list(enumerate(steps))):
            paths[:, period], index = choices[period].take(choice[index], axis=0), parent[index]
        return Enumeration(paths, weights / weights.sum(), max(1 - float(weights.sum()), 0.0))

    def mean(self) -> Floats | None:
        if self.fixed is not None:
            return None
        return markov_moments.mean_outcomes(self._mean_matrices, self.local)

    def second_moments(self) -> Floats | None:
        sectors, ratings = self.weight.shape
        if self.fixed is not None or not markov_moments.pairs_are_affordable(
            sectors, ratings, self.request
        ):
            return None
        index = self.tendency_of.ravel()
        between = self.parameters.tendency.covariance[np.ix_(index, index)]
        swing = (self.common[:, :, 1] - self.common[:, :, 0]).reshape(len(index), -1)
        covariance = np.einsum("ab,aj,bl->ajbl", between, swing, swing)
        if self.shared:
            mean = self._mean_common.reshape(len(index), -1)
            first, second = np.nonzero(self.draw_of.reshape(-1, 1) == self.draw_of.ravel())
            one_hot = np.eye(ratings + 1) - mean[first, None, :]
            covariance[first, :, second] = mean[first, :, None] * one_hot
        weight = self.weight.ravel()
        covariance *= weight[:, None, None, None] * weight[:, None]
        covariance = covariance.reshape(self.matrices.shape * 2)
        return markov_moments.second_moments(self._mean_matrices, covariance, self.local)

    @cached_property
    def _mean_common(self) -> Floats:
        """The transition matrices of obligors that follow their rating's hidden good/bad state,
        averaged over good and bad periods. One matrix per sector.
        """
        good = self.parameters.tendency.marginals[self.tendency_of][..., None]
        return (1 - good) * self.common[:, :, 0] + good * self.common[:, :, 1]

    @cached_property
    def _mean_matrices(self) -> Floats:
        """The expected one-period transition matrices. They differ from the model's own only where
        the user's probability that a rating's hidden state is bad differs from its downgrade
        probability.
        """
        weight = self.weight[..., None]
        return (1 - weight) * self.matrices + weight * self._mean_common

    @cached_property
    def _law(self) -> tuple[Flags, Floats]:
        """The possible combinations of the ratings' hidden good/bad states, and their
        probabilities.

        Each row has a flag, True for good, for each group of obligors that share a random outcome.
        The mildest combination comes first, so that a large normal random number selects a bad
        period.
        """
        law = self.parameters.tendency
        if law.obstacle:
            raise InvalidInput(f"{law.obstacle} Only `normal` works without one.", field="model")
        severity = self.weight * (0.01 + self.common[:, :, 0, -1])
        order = np.argsort((~law.states[:, self.tendency_of] * severity).sum((1, 2)), kind="stable")
        return law.states[order][:, self.draw_tendency], law.probabilities[order]

    def _fixed_tendencies(self) -> Flags | None:
        """The ratings' hidden good/bad states as a stress scenario fixes them, or None if it does
        not. True is good, and the shape is (periods, groups of obligors that share a random
        outcome).
        """
        keys, periods = self.request.fixed_scenario.tendency, self.request.periods
        if keys is None:
            return None
        if len(keys) < periods:
            raise InvalidInput(
                f"The scenario has tendencies for {len(keys)} of the horizon's {periods} periods.",
                field=("scenario", "tendency"),
            )
        lengths = (len(self.parameters.ratings), len(self.parameters.tendency.marginals))
        states = [
            np.resize(parse_key(key, lengths, ("scenario", "tendency", period)), lengths[1])
            for period, key in enumerate(keys[:periods])
        ]
        return np.array(states)[:, self.draw_tendency]

    def _period_options(self, period: int, limit: int) -> tuple[Options, Floats] | None:
        """List one period's distinct scenarios and their probabilities. Each is a row with a hidden
        good/bad state, or a shared new rating, for each group of obligors.

        Returns None if keeping only `limit` rows would leave out more probability than
        `MAX_DROPPED_MASS`.
        """
        good, weights = self._law if self.fixed is None else (self.fixed[[period]], np.ones(1))
        options = good.astype(np.uint8)
        alike = self._equivalent_options(period)
        if not self.shared:
            options = alike[np.arange(len(alike)), options]
        for draw in range(len(alike) if self.shared else 0):
            chances = self.chances[draw] @ np.eye(alike.shape[1])[alike[draw]]
            pruned = _likeliest_entries(weights[:, None] * chances[options[:, draw]], limit)
            if pruned is None:
                return None
            parent, choice, weights = pruned
            options = options[parent]
            options[:, draw] = choice
        keys = np.ascontiguousarray(options).view(f"V{options.shape[1]}").ravel()
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return options[first], sum_by(inverse, weights)

    def _equivalent_options(self, period: int) -> Options:
        """Find the shared outcomes (good/bad states, or shared new ratings) that have the same
        effect on the portfolio in this period, so that scenarios can be merged.

        For each group of obligors and each outcome, returns the first outcome that gives the group
        the same requested transition probabilities.
        """
        rows, cells = self.rows, self.local.cells
        if period == self.request.periods - 1 and not self.request.migration:
            rows = rows[..., -1:]
        occupied = np.full(self.weight.shape, period > 0)
        occupied[cells.sector, cells.rating] = True
        differ = (rows[:, :, :, None] != rows[:, :, None]).any(axis=-1)
        by_draw = np.zeros((len(self.chances), *differ.shape[2:]), bool)
        np.logical_or.at(by_draw, self.draw_of[occupied], differ[occupied])
        return by_draw.argmin(axis=-1).astype(np.uint8)


def _likeliest_entries(candidates: Floats, limit: int) -> tuple[Ints, Ints, Floats] | None:
    """The rows, columns and values of at most `limit` of a probability table's largest entries.

    None if the entries left out would hold more than `MAX_DROPPED_MASS`.
    """
    weights = candidates.ravel()
    kept = np.flatnonzero(weights > NEGLIGIBLE_MASS / len(weights))
    if len(kept) > limit:
        kept = np.sort(kept[np.argpartition(-weights[kept], limit)[:limit]])
    if weights[kept].sum() < 1 - MAX_DROPPED_MASS:
        return None
    return *np.divmod(kept, candidates.shape[1]), weights[kept]


@kernel
def _choose_destinations(options: Options, shocks: Floats, bounds: Floats) -> None:
    """Replace each good/bad state in `options`, in place, by the new rating of the obligors that
    follow it. `options` has shape (paths, periods, groups of obligors).

    The rating's index is the number of thresholds in `bounds[group, state]` that the group's
    standard normal number in `shocks` exceeds.
    """
    for path in range(options.shape[0]):
        for period in range(options.shape[1]):
            for draw in range(options.shape[2]):
                shock, good = shocks[path, 1 + draw, period], options[path, period, draw]
                destination = 0
                for bound in range(bounds.shape[2]):
                    destination += shock > bounds[draw, good, bound]
                options[path, period, draw] = destination


@kernel
def _multiply(paths: Options, rows: Floats, draw_of: Ints, dates: Ints, wanted: Ints) -> Floats:
    """Multiply the conditional transition matrices along each scenario path, up to each date.

    `paths[period, draw_of[sector, rating], path]` selects which of `rows[sector, rating]` applies.
    The result is the probability of ending in each `wanted` grade, of shape (dates, sectors,
    starting ratings, wanted, paths). Going backwards from the date carries one column instead of a
    whole matrix.
    """
    sectors, ratings, count = rows.shape[0], rows.shape[1], paths.shape[2]
    result = np.zeros((len(dates), sectors, ratings, len(wanted), count))
    for index in range(len(dates) * sectors * len(wanted)):
        date, sector, column = (
            index % len(dates),
            index // len(dates) % sectors,
            index // len(dates) // sectors,
        )
        later = np.zeros((ratings + 1, count))
        later[wanted[column]].fill(1.0)
        now = later.copy()
        for period in range(dates[date] - 1, -1, -1):
            for start in range(ratings):
                option, value, row = (
                    paths[period, draw_of[sector, start]],
                    now[start],
                    rows[sector, start],
                )
                value.fill(0.0)
                for middle in range(ratings + 1):
                    if period < dates[date] - 1 or middle == wanted[column]:
                        onward = later[middle]
                        for path in range(count):
                            value[path] += row[option[path], middle] * onward[path]
            later, now = now, later
        for start in range(ratings):
            for path in range(count):
                result[date, sector, start, column, path] = later[start, path]
    return result
