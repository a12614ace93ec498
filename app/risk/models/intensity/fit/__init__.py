"""Fitting the intensity model to a rating history with exact dates. `run.py` is the entry point."""
