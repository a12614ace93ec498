"""What makes a service of the rest: HTTP, jobs, storage, monitoring, settings and logs."""
