"""Stored macroeconomic histories and scenarios."""
