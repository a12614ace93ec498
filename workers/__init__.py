"""Processes that run jobs, under Celery or beside the embedded API."""
