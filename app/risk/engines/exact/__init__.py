"""`exact`: in each scenario, the convolution of the obligors' losses on an even grid, the lattice.

`planning` chooses the lattice, `rounding` puts the losses on it, `spectrum` evaluates their
characteristic function, and `convolution` inverts it. `engine` runs these steps.
"""
