"""Spreadsheet files into the grid of the sheet that holds the data. Each format has a module."""
