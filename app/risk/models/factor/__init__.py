"""The factor model: a Gaussian or t copula on a rating transition matrix. See `model.py`."""
