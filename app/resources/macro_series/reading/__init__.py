"""Reading macro variables out of an uploaded table. `reader` is the entry point."""
