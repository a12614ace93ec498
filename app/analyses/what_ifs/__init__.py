"""The change in risk from adding or removing positions."""
