"""Reads a rating history from an uploaded table. The entry point is `reader.read_history`.

It takes three kinds of table: dated rating actions (`events`), transition counts (`counts`), and
default counts by cohort (`default_counts`).
"""
