"""Engines turn scenarios and a book into a loss distribution. They know no model."""
