"""Calibration of the coupled Markov chain to transition counts.

A *cell* is a rating within a sector; cells are numbered with the first sector's ratings first. A
*state* is a row of flags, one per tendency, True where it is adverse. That is the opposite of the
model's keys, in which `1` is favourable.
"""
