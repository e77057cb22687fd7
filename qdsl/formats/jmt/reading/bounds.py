"""Bounds on a JMT file, so that any bytes are read or refused quickly."""

ELEMENTS = 500_000
DEPTH = 64
NAME_LENGTH = 200
NODES = 5_000
CLASSES = 500
MOVES = 100_000
"""Of a class from one node to another, counting each task of a fork."""
TASKS = 10_000
"""That one fork makes of one job; also the length of a weighted round robin."""
FORK_OUTCOMES = 256
PHASES = 100
LOAD_STEPS = 500
"""The loads at which one load-dependent strategy changes."""
FORMULA_LENGTH = 200
POISSON_MEAN = 100
WORK = 1_000_000
"""Numbers read, or the like. One small part of a file may be read for each class, or stand for a long list."""
TEXT = 2_000_000
"""Characters of the model that is written."""
