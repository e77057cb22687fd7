"""Discrete-event simulation by generated C, and the statistics that turn its output into intervals."""
