"""Coupled Markov chains, synchronous and asynchronous."""
