"""Portfolios: their upload, their summary and the built-in ones."""
