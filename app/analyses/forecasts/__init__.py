"""/v1/forecasts: a model's matrices, PD curves and event correlations, with no portfolio."""
