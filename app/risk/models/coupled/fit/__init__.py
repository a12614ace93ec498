"""Calibration of the coupled chains to transition counts.

Throughout, cells are numbered sector after sector, and a state is a row of flags that are set
where the tendency is adverse (a `0` in the model's keys).
"""
