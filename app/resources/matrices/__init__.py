"""Stored transition matrices, and their conversion to other horizons."""
