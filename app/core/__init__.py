"""What every layer uses: errors, warnings, closed sets, JSON encoding and progress."""
