"""What users store: portfolios, rating histories, matrices, macro series and models."""
