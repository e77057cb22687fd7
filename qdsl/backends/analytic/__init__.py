"""Closed forms and product-form algorithms."""
