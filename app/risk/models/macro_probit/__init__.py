"""The macro probit: an ordered probit on macro variables and a common factor. See `model.py`."""
