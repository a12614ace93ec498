"""Rating histories: their upload, and the matrices and correlations estimated from them."""
