"""Models: stored, built in, or given with a request."""
