"""Searches that move runs apart: the spread family, and the criteria of a hypercube."""
