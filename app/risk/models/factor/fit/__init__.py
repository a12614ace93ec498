"""Fits of the one-factor model to cohort counts, and of its factor to macro variables."""
