"""The macro probit: an ordered probit on macro variables, with a residual common factor."""
