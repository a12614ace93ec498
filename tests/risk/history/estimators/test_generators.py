import numpy as np
import pytest
from scipy.linalg import expm, logm
from scipy.optimize import minimize

from app.risk.history.estimators.generators import (
    REPAIRS,
    generator_of,
    matrix_of,
    with_default_row,
)

# A default is reachable from the first rating in two steps but has probability 0 in one.
NOT_EMBEDDABLE = np.array([[0.9, 0.1, 0, 0], [0.05, 0.85, 0.09, 0.01], [0, 0.1, 0.7, 0.2]])


def assert_valid(rates):
    assert (rates[~np.eye(*rates.shape, dtype=bool)] >= 0).all()
    np.testing.assert_allclose(rates.sum(axis=1), 0, atol=1e-12)


def test_a_true_generator_is_recovered():
    rates = np.array([[-0.11, 0.1, 0.01], [0.2, -0.5, 0.3]])
    generator = generator_of(expm(0.25 * with_default_row(rates, 0))[:-1], 0.25)
    np.testing.assert_allclose(generator.rates, rates, atol=1e-10)
    assert (generator.method, generator.warnings) == ("logarithm", [])


@pytest.mark.parametrize("repair", REPAIRS)
def test_negative_rates_are_repaired_and_the_distance_reported(repair):
    generator = generator_of(NOT_EMBEDDABLE, 1, repair)
    assert_valid(generator.rates)
    monthly = with_default_row(matrix_of(generator.rates, 1 / 12))
    gap = np.abs(np.linalg.matrix_power(monthly, 12)[:-1] - NOT_EMBEDDABLE).max()
    assert generator.error == pytest.approx(gap)
    assert generator_of(NOT_EMBEDDABLE, 1).error <= generator.error < 0.01
    negative_entries = (logm(with_default_row(NOT_EMBEDDABLE))[:-1] < 0).sum()
    assert generator.negative_rates == negative_entries - 3  # the diagonal's are no rates
    assert repair in generator.warnings[0].detail


def test_the_adjustments_on_paper():
    logarithm = np.array([[-0.10, 0.12, -0.02], [0.1, -0.2, 0.1]])
    assert REPAIRS["diagonal"](logarithm)[0, 1:] == pytest.approx([0.12, 0])
    assert REPAIRS["weighted"](logarithm)[0, 1:] == pytest.approx([0.12 * (1 - 0.02 / 0.22), 0])
    assert REPAIRS["quasi_optimisation"](logarithm)[0, 1:] == pytest.approx([0.11, 0])


def test_quasi_optimisation_is_the_nearest_valid_row():
    rates = generator_of(NOT_EMBEDDABLE, 1, "quasi_optimisation").rates
    for index, row in enumerate(logm(with_default_row(NOT_EMBEDDABLE))[:-1]):
        nearest = minimize(
            lambda x, row=row: ((x - row) ** 2).sum(),
            row,
            method="SLSQP",
            bounds=[(None if column == index else 0, None) for column in range(4)],
            constraints={"type": "eq", "fun": np.sum},
            tol=1e-14,
        )
        np.testing.assert_allclose(rates[index], nearest.x, atol=1e-7)


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.1, 0.9, 0], [0.9, 0.1, 0]],
        [[0.9, 0.1, 0], [0, 0, 1]],
        [[0.5, 0.5, 0], [0.5, 0.5, 0]],
        [[1, 0, 0], [0, 1, 0]],
        [[0, 1]],
    ],
)
@pytest.mark.parametrize("repair", REPAIRS)
def test_a_matrix_without_a_real_logarithm_still_gets_a_valid_generator(matrix, repair):
    generator = generator_of(np.array(matrix, float), 1, repair)
    assert_valid(generator.rates)
    assert generator.error == pytest.approx(np.abs(matrix_of(generator.rates, 1) - matrix).max())
    assert bool(generator.warnings) == (generator.error > 1e-10)
