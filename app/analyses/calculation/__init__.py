"""One loss calculation as the service sees it: resolved, checked, cached and formatted."""
