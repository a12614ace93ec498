"""Calibration of the coupled Markov chain to transition counts.

A *cell* is a rating within a sector; cells are numbered with the first sector's ratings first. A
*tendency* is the hidden good/bad state of a rating, or of a cell, in a period. A joint *state* is a
row of flags, one per tendency, True where it is bad. The model's own keys, such as `"101"`, use the
opposite convention: `1` is good.
"""
