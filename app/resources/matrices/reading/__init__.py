"""Reading a transition matrix out of an uploaded table. `reader` is the entry point."""
