"""The bars that the page makes of a CDF's points, against distributions that are known."""

import numpy as np
import pytest
from scipy import stats

BINNED = """async ([curve, smooth, range]) => {
  const { histogram } = await import("./dashboard/js/losses/curve.js");
  return histogram([curve], [smooth], range, 80);
}"""


@pytest.fixture
def binned(dashboard):
    dashboard.open("jobs")

    def binned(losses, cdf, ends, smooth=False):
        curve = {"loss": list(map(float, losses)), "cdf": list(map(float, cdf))}
        bins = dashboard.page.evaluate(BINNED, [curve, smooth, ends])
        return np.array(bins["spans"]).T, np.array(bins["masses"][0])

    return binned


def test_bars_hold_the_probability_of_their_span(binned):
    counts, law = np.arange(300), stats.nbinom(1, 0.03)
    (first, last), masses = binned(counts, law.cdf(counts), [0, 200])
    assert set(last - first) == {2}
    assert masses == pytest.approx(law.cdf(last) - law.cdf(first - 1))

    points, law = np.linspace(-6e6, 8e6, 1024), stats.norm(1e6, 1e6)
    (low, high), masses = binned(points, law.cdf(points), [-2e6, 4e6], smooth=True)
    assert masses == pytest.approx(law.cdf(high) - law.cdf(low), abs=2e-5)

    # The few outcomes of a tiny book are not smeared over the gaps between them.
    (low, high), masses = binned([0, 13.7, 52.1], [0.9, 0.97, 1], [0, 60])
    assert masses[masses > 0] == pytest.approx([0.9, 0.07, 0.03])
    assert low[masses > 0].tolist() == pytest.approx([0, 13, 52])
