"""Systematic scenarios: the interface between models and engines, and macro variables."""
