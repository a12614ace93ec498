"""Rating histories, and the transition matrices that are estimated from them."""
