"""Fitting the intensity model to spells with exact dates."""
