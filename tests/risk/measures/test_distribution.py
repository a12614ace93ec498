"""What must hold for every kind of loss distribution."""

from dataclasses import fields

import numpy as np
import pytest

from app.risk.measures.distribution import Discrete, Distribution, NormalMixture, Sample
from app.risk.measures.scenario_mixture import ScenarioMixture
from app.risk.measures.tail_risk import tail_risk
from app.risk.models.creditrisk_plus.refinement import Spliced


def examples():
    rng = np.random.default_rng(1)
    discrete = Discrete.of(np.array([-1.0, 2, 5, 20]), np.array([0.6, 0.32, 0.075, 0.005]))
    sample = Sample.drawn(rng.exponential(3, 2000), rng.uniform(0.5, 1.5, 2000))
    normal = NormalMixture(
        weights=np.full(64, 1 / 64),
        means=rng.exponential(3, 64),
        deviations=rng.uniform(0.5, 2, 64),
        replicate=np.arange(64) % 16,
        mean=3,
        standard_deviation=3.3,
    )
    mixture = ScenarioMixture.of([discrete, sample, normal], np.array([0.5, 0.3, 0.2]))
    given = {field.name: getattr(discrete, field.name) for field in fields(discrete)}
    excesses = np.array([discrete.excess(loss) for loss in discrete.losses])
    spliced = Spliced(**given, excesses=excesses)
    return {type(each): each for each in (discrete, sample, normal, mixture, spliced)}


def kinds(base=Distribution):
    for kind in base.__subclasses__():
        if kind.__module__.startswith("app."):
            yield kind
            yield from kinds(kind)


def amounts(distribution, threshold):
    """Everything that is read from a distribution in units of loss."""
    found = [distribution.mean, distribution.standard_deviation, distribution.excess(threshold)]
    for level in (0.5, 0.95, 0.99):
        risk = tail_risk(distribution, level)
        found += [risk.var, risk.expected_shortfall, risk.economic_capital]
        found += [*(risk.var_interval or ()), *(risk.expected_shortfall_interval or ())]
    return np.append(found, distribution.curve()[0])


@pytest.mark.parametrize("factor", [0.003, 250])
@pytest.mark.parametrize("kind", list(kinds()))
def test_scaling_multiplies_every_amount_and_no_probability(kind, factor):
    plain = examples()[kind]  # A new kind needs an example.
    scaled = plain.scaled(factor)
    assert type(scaled) is kind
    np.testing.assert_allclose(amounts(scaled, 4 * factor), factor * amounts(plain, 4), rtol=1e-8)
    assert scaled.survival(4 * factor) == pytest.approx(plain.survival(4))
    np.testing.assert_allclose(scaled.curve()[1], plain.curve()[1], atol=1e-12)


@pytest.mark.parametrize("base", [Distribution, *kinds()])
def test_a_new_kind_cannot_inherit_its_scaling(base):
    with pytest.raises(TypeError, match="must define its own `_scaled_fields`"):
        type("Shifted", (base,), {"shift": 1.0})
