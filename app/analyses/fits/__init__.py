"""Fitting a model to a history, as a job."""
