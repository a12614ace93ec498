"""A model's rating forecasts, with no portfolio, and their comparison with a rating history."""
