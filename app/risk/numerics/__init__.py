"""Numerical tools, and the estimated run times by which a method is chosen."""
