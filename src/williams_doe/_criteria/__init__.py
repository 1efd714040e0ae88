"""Measures of any design."""
