"""The estimated cost of each kind of work, by which a method is chosen and a budget kept.

Costs come from sizes and these constants, never from a clock, so that the same request gives the
same answer on any machine.
"""


class TooMuchWork(Exception):
    """The estimated cost exceeds the budget."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"about {seconds:.3g} s")
        self.seconds = seconds


def coupled_scenario_seconds(steps: int, ratings: int, shocks: int) -> float:
    """One scenario of the coupled chain, in which `steps` vectors meet a transition matrix."""
    return 1e-9 * (steps * (ratings + 3) + 10 * shocks)


def factor_scenario_seconds(values: int, periods: int) -> float:
    """One scenario of the factor model, with so many normal probabilities in each period."""
    return 10e-9 * values * periods


def macro_probit_scenario_seconds(
    thresholds: int, shocks: int, ratings: int, periods: int
) -> float:
    """One scenario of the macro probit: its probabilities, and each rating's macro shift."""
    return (50e-9 * thresholds + 1e-9 * shocks * ratings) * periods


def intensity_path_seconds(steps: int, terms: int, step_months: int) -> float:
    """Carrying the rating distribution through so many steps, each with so many terms."""
    return 3e-9 * steps * terms * step_months**0.4


def intensity_scenario_seconds(path_seconds: float, shocks: int) -> float:
    """One scenario of the intensity model: its path, and its frailties and macro covariates."""
    return path_seconds + 3e-8 * shocks


def chain_exact_seconds(products: int) -> float:
    """Carrying a multivariate chain's joint law forward, in so many multiplications."""
    return 2e-10 * products


def chain_path_seconds(series: int, periods: int) -> float:
    """One simulated path of a multivariate chain.

    This is the cost in the largest chains, whose tables outgrow the processor's cache. Small ones
    take a quarter of it.
    """
    return 2e-7 * series * periods


PART_SECONDS = 0.5
"""About how long one part of a simulation keeps a worker."""
