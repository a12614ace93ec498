"""Positions and obligors, and what each loses on default or on a change of rating."""
