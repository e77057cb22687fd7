"""Files other than models."""
