"""Transition matrices, generators and event correlations, estimated from rating histories."""
