"""Answers and plans, for people and for programs."""
