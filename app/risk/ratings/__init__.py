"""Rating scales, the many spellings of a rating, and transition matrices."""
