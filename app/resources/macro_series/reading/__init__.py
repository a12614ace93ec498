"""Reads macroeconomic variables from an uploaded table. The entry point is
`reader.read_macro_series`.
"""
