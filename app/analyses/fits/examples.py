"""An example request for each kind of fit, for the OpenAPI document."""

from app.infra.web.openapi import examples_by_kind

_HISTORY = {"history": "example-history"}
_TWO_GRADES = _HISTORY | {"scale": "investment_speculative"}
_MACRO = {"macro": "example-macro-history", "covariates": ["GDP growth", "Credit spread"]}
EXAMPLES = examples_by_kind(
    {"kind": "factor", **_HISTORY, **_MACRO},
    {"kind": "coupled", **_TWO_GRADES},
    {"kind": "macro_probit", **_HISTORY, **_MACRO},
    {"kind": "intensity", **_TWO_GRADES, "frailty": True},
    {"kind": "multivariate_chain", **_TWO_GRADES, "obligors": ["S0236", "S0324", "S1056"]},
)
