"""The service's infrastructure: HTTP, jobs, storage, monitoring, settings and logs."""
