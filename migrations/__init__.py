"""Alembic revisions, shipped in the wheel."""
