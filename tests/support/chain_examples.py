"""Examples from Ching et al., "A parsimonious multivariate Markov chain model for credit risk".

They are the paper's own data, and the weights that it prints for them.
"""

import numpy as np

from app.risk.models.multivariate_chain.panel import Panel

# Section 4.1: three series on the grades 1 to 3, and the printed λ⁺ and λ⁻ for α = 1.
SERIES = {
    "A": "12213323133223212122",
    "B": "22112121222232212122",
    "C": "31122123113332323312",
}
PRINTED_POSITIVE = np.array([[0.2146, 0.1599, 0.1101], [0, 0.4707, 0], [0.2094, 0, 0.0157]])
PRINTED_NEGATIVE = np.array([[0.3094, 0.0876, 0.1184], [0, 0.3383, 0.1910], [0, 0.3246, 0.4503]])

# Table 4.2: two assets on eight grades.
TWO_ASSETS = {"1": "444445555544445555", "2": "444444445554445555"}


def panel_of(series, grades=3):
    paths = np.array([[int(grade) - 1 for grade in path] for path in series.values()]).T
    return Panel(tuple(series), tuple(str(grade + 1) for grade in range(grades)), paths)


def wandering_panel(series, grades, dates, rng):
    """Independent series that move a grade up or down in a third of the periods."""
    paths = [rng.integers(grades, size=series)]
    for _ in range(dates - 1):
        moves = rng.choice([-1, 0, 1], series, p=[1 / 6, 2 / 3, 1 / 6])
        paths.append(np.clip(paths[-1] + moves, 0, grades - 1))
    return Panel(tuple(map(str, range(series))), tuple(map(str, range(grades))), np.array(paths))
