"""Polynomial models on a set of runs, and least squares."""
