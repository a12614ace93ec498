"""The mathematics. Nothing here knows of HTTP, storage, Celery or settings."""
