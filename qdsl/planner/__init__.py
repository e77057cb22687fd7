"""Matches questions to methods, and carries the plan out."""
