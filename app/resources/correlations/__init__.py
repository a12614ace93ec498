"""Correlation matrices of systematic factors, which users upload for their models."""
