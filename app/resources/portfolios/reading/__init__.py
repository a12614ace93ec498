"""Reading a portfolio out of an uploaded table. `reader` is the entry point."""
