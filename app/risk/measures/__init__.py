"""Loss distributions, and the risk measures that are read from them."""
