"""Reads a transition matrix from an uploaded table. The entry point is `reader.read_matrix`.

It takes three layouts: a grid (`grid`), a from/to list (`rows`), and a table of grades and PDs
(`master_scale`).
"""
