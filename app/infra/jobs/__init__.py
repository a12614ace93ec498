"""Work that outlasts a request: accepting it, sharing it among workers, and its results."""
