"""Loss distributions, inline and as jobs."""
