"""Exact distributions, from Markov chains."""
