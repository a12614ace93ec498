"""A folder for each kind of model, and `probit`, which two kinds share. See `interface` first."""
