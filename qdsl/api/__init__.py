"""The objects that a Python program holds."""
