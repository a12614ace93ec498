"""The page at `/`: plain files, and a client of the API like any other."""
