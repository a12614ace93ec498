"""Synthetic example files, for the dashboard and the tutorial."""

from pathlib import Path

FOLDER = Path(__file__).parent
