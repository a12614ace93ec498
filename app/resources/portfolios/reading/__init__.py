"""Reads a portfolio from an uploaded table. The entry point is `reader.read_portfolio`."""
