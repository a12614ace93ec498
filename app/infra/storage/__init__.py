"""Where things are kept: the database, and the caches in front of it."""
