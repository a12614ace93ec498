"""Running a named method, and choosing one for `auto`."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.risk.engines import conditional_normal, normal
from app.risk.engines.engine_input import Estimate, Method, Task, TooMuchWork
from app.risk.engines.exact import engine as exact
from app.risk.engines.moments import typical_probabilities
from app.risk.engines.simulation.engine import conditional_multinomial
from app.risk.numerics.arrays import Floats
from app.risk.portfolio.loss_table import Book

AUTO_SECONDS = 1.5
"""What `auto` spends at most on each target of an inline answer."""
SAMPLING_SECONDS = 0.35
TARGET_SECONDS = 0.01
"""The fixed cost of each further target, however small its book."""
NEGLIGIBLE_ERROR = 0.002
FEWEST_PATHS, USEFUL_PATHS = 512, 4096


def estimate(method: Method, task: Task) -> list[Estimate]:
    """One estimate for each target, by an inline method. Raises TooMuchWork beyond the budget."""
    task.afford(TARGET_SECONDS * (len(task.targets) - 1))
    match method:
        case "normal":
            return normal.estimate(task)
        case "conditional_normal":
            return conditional_normal.estimate(task)
        case "conditional_multinomial":
            return conditional_multinomial(task).run()
        case "exact":
            return exact.estimate(task)
        case _:
            return _most_accurate(task)


def _most_accurate(task: Task) -> list[Estimate]:
    """`exact` where scenarios can be listed; else the normal mixture for a fine-grained book."""
    if listed := exact.listed_scenarios(task):
        with suppress(TooMuchWork):
            budget = min(task.budget, AUTO_SECONDS * len(task.targets))
            return exact.convolve(replace(task, budget=budget), listed)
    books = (target.book for target in task.targets)
    if all(map(_is_fine_grained, books, typical_probabilities(task))):
        with suppress(TooMuchWork):
            return conditional_normal.estimate(task)
    simulation = conditional_multinomial(task)
    return simulation.with_paths(_paths(task, simulation.seconds_per_path)).run()


def _is_fine_grained(book: Book, typical: Floats) -> bool:
    mean, squares = book.power_sums[1:3] @ typical
    error = conditional_normal.lumpiness(book, typical, max(abs(mean), squares**0.5))
    return error < NEGLIGIBLE_ERROR


def _paths(task: Task, seconds_per_path: float) -> int:
    """A longer horizon or more targets get more time, but never more than the budget."""
    for_horizon = min(SAMPLING_SECONDS * task.economy.question.periods, AUTO_SECONDS)
    seconds = min(max(SAMPLING_SECONDS * len(task.targets), for_horizon), task.budget / 2)
    fewest = np.clip(0.99 * task.budget / seconds_per_path, FEWEST_PATHS, USEFUL_PATHS)
    return min(int(max(seconds / seconds_per_path, fewest)), task.paths)
