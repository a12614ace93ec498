"""Reads spreadsheet files into a grid of cells, with one module for each file format."""
