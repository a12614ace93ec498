"""Synthetic example files, for the dashboard, the tutorial and the API's examples."""

from pathlib import Path

FOLDER = Path(__file__).parent
