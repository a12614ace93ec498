"""Reads an uploaded file or JSON body as a correlation matrix."""
