"""`exact`: in each scenario, the convolution of the obligors' losses on a lattice."""
