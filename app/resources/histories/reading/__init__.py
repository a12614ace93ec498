"""Reading a rating history out of an uploaded table. `reader` is the entry point."""
