"""Reads a portfolio file's loan terms, such as currencies, undrawn amounts and stages."""
