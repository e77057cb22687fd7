"""Frozen values that every later stage reads: the network, its distributions, questions and answers."""
