"""Model risk: one portfolio under several models, side by side."""
