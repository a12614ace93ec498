"""A small model of each kind, for the OpenAPI document. The numbers are only illustrations."""

from app.infra.web.openapi import examples_by_kind

EXAMPLES = examples_by_kind(
    {
        "kind": "coupled",
        "ratings": ["IG", "SG"],
        "sectors": ["energy", "retail"],
        "matrix": [[0.97, 0.029, 0.001], [0.08, 0.88, 0.04]],
        "common_weight": [[0.12, 0.08], [0.2, 0.15]],
        "tendency": {"correlation": [[1, 0.6], [0.6, 1]]},
    },
    {
        "kind": "factor",
        "ratings": ["IG", "SG"],
        "matrix": [[0.97, 0.029, 0.001], [0.08, 0.88, 0.04]],
        "asset_correlation": 0.15,
    },
    {
        "kind": "macro_probit",
        "ratings": ["IG", "SG"],
        "matrix": [[0.97, 0.029, 0.001], [0.08, 0.88, 0.04]],
        "centre": [2.0],
        "slopes": [[-0.05], [-0.1]],
        "residual_sd": 0.15,
        "macro": {
            "covariates": ["GDP growth"],
            "history": {
                "start": "2015-01-01",
                "months_per_step": 12,
                "values": {"GDP growth": [2.9, 1.8, 2.5, 3.0, 0.4, -2.2, 3.8, 2.5, 2.9, 2.8]},
            },
        },
    },
    {
        "kind": "intensity",
        "ratings": ["IG", "SG"],
        "baseline": [[0, 0.03, 0.001], [0.09, 0, 0.03]],
        "frailty": {"downgrade": {"alpha": 23.6}, "upgrade": {"alpha": 52}},
    },
    {
        "kind": "multivariate_chain",
        "ratings": ["IG", "SG"],
        "series": ["Alpha", "Beta"],
        "matrices": {"Alpha": [[0.9, 0.1], [0.3, 0.7]], "Beta": [[0.8, 0.2], [0.25, 0.75]]},
        "positive_weights": [[0.8, 0.2], [0.4, 0.6]],
        "state": {"Alpha": "IG", "Beta": "SG"},
    },
    {"kind": "creditrisk_plus", "sector_variances": {"energy": 0.6, "retail": 0.3}},
)
