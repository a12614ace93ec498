"""What a model expects of ratings, with no portfolio: forecasts, and checks on history."""
