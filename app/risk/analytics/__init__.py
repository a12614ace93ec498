"""Whole calculations that bring a model, a portfolio and an engine together."""
