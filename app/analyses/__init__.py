"""What users can have computed. Each folder with `routes` is one such request."""
