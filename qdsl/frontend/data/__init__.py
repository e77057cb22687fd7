"""Measured data: CSV files as people save them, and the distributions that a model makes of them."""
