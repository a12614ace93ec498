"""The built-in models: published estimates, as the JSON that would store them."""

from typing import Any

from app.resources.portfolios.built_in import OECD_SECTORS

_COUPLED = (
    "Boreiko, Kaniovski and Pflug, 'Dependent credit rating transitions and empirical estimates for"
    " event correlations'"
)
_ITRAXX = (
    "Boreiko et al., 'Numerical modeling of dependent credit rating transitions with asynchronously"
    " moving industries', first coupling scheme, from S&P ratings of 2000 to 2003. The paper's q is"
    " one less the common weight, and its tendency laws are printed only down to 0.005."
)
_ITRAXX_SECTORS = ["auto_industrial", "consumer", "energy_utilities", "finance", "tmt"]
_ITRAXX_MATRIX = [[0.9721, 0.0255, 0.0024], [0.0300, 0.9157, 0.0543]]
_ITRAXX_SECTOR_MATRICES = [
    [[0.9417, 0.0571, 0.0012], [0.0238, 0.9186, 0.0577]],
    [[0.9546, 0.0430, 0.0024], [0.0134, 0.9402, 0.0464]],
    [[0.9622, 0.0336, 0.0042], [0.0492, 0.9119, 0.0389]],
    [[0.9551, 0.0385, 0.0064], [0.0159, 0.8924, 0.0917]],
    [[0.9805, 0.0179, 0.0016], [0.0492, 0.9148, 0.0360]],
]


def _itraxx(what: str, q: list[list[float]], law: dict[str, float], **rest: Any) -> dict[str, Any]:
    """The JSON of a built-in coupled Markov chain for the iTraxx index, from published estimates.

    `what` opens the description. `q` is the probability that an obligor moves independently, by
    rating and sector. `law` gives the probability of each combination of favourable (`1`) and
    adverse (`0`) periods across ratings and sectors.
    """
    return {
        "kind": "coupled",
        "description": f"{what} {_ITRAXX}",
        "ratings": ["IG", "SG"],
        "sectors": _ITRAXX_SECTORS,
        "common_weight": [[round(1 - value, 4) for value in row] for row in q],
        "tendency": {"distribution": law},
        **rest,
    }


BUILT_IN: dict[str, dict[str, Any]] = {
    "oecd-coupled": {
        "kind": "coupled",
        "description": (
            "Two ratings and six SIC divisions, from S&P ratings of 10,413 OECD companies, 1990 to"
            f" 2006. Section 4 of {_COUPLED}."
        ),
        "ratings": ["IG", "SG"],
        "sectors": list(OECD_SECTORS),
        "matrix": [[0.9732, 0.0258, 0.0010], [0.0881, 0.8865, 0.0254]],
        "common_weight": [
            [0.1881, 0.1002, 0.1830, 0.2262, 0.0621, 0.2405],
            [0.1972, 0.1534, 0.2775, 0.1177, 0.1381, 0.1161],
        ],
        "tendency": {"correlation": [[1, 0.7843], [0.7843, 1]]},
    },
    "itraxx-asynchronous": _itraxx(
        "Asynchronous sectors, each with its own matrix.",
        [[0.9847, 0.9921, 0.9370, 0.9762, 0.9903], [0.9725, 0.9917, 0.9659, 0.9661, 0.9593]],
        {
            "0011000001": 0.0196,
            "0100101110": 0.0195,
            "0100111110": 0.0167,
            "1011111011": 0.0382,
            "1100010011": 0.0094,
            "1111010011": 0.0051,
            "1111110011": 0.0071,
            "1111111011": 0.0087,
            "1111111111": 0.8756,
        },
        matrices=dict(zip(_ITRAXX_SECTORS, _ITRAXX_SECTOR_MATRICES, strict=True)),
    ),
    "itraxx-common-matrix": _itraxx(
        "Asynchronous sectors with one matrix.",
        [[0.9613, 0.9826, 0.9302, 0.9734, 0.6993], [0.9713, 0.8545, 0.7170, 0.9455, 0.6638]],
        {
            "0001010011": 0.0094,
            "0001110011": 0.0116,
            "0101110011": 0.0071,
            "1010001100": 0.0160,
            "1010101010": 0.0072,
            "1010101100": 0.0082,
            "1110101010": 0.0159,
            "1111111111": 0.9246,
        },
        matrix=_ITRAXX_MATRIX,
    ),
    "itraxx-synchronous": _itraxx(
        "Synchronous sectors with one matrix.",
        [[0.9600, 0.9890, 0.9302, 0.9619, 0.6990], [0.9706, 0.8496, 0.9622, 0.9378, 0.6646]],
        {"00": 0.0279, "10": 0.0264, "11": 0.9457},
        matrix=_ITRAXX_MATRIX,
    ),
    "sp-factor": {
        "kind": "factor",
        "description": (
            "S&P's one-year matrix from the CreditMetrics technical document (1997), as printed in"
            f" {_COUPLED}, with AA to A corrected to 0.0779 and the rows rescaled. The asset"
            " correlation of 0.2 is illustrative."
        ),
        "ratings": ["AAA", "AA", "A", "BBB", "BB", "B", "CCC"],
        "matrix": [
            [value / sum(row) for value in row]
            for row in (
                (9081, 833, 68, 6, 12, 0, 0, 0),
                (70, 9065, 779, 64, 6, 14, 2, 0),
                (9, 227, 9105, 552, 74, 26, 1, 6),
                (2, 33, 595, 8693, 530, 117, 12, 18),
                (3, 14, 67, 773, 8053, 884, 100, 106),
                (0, 11, 24, 43, 648, 8346, 407, 520),
                (22, 0, 22, 130, 238, 1124, 6486, 1979),
            )
        ],
        "asset_correlation": 0.2,
    },
}
