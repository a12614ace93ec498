"""The Celery app and the embedded worker: two thin ways to call one job runner."""
