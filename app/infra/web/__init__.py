"""What every route shares: the caller, schemas, errors, limits and collection routes."""
