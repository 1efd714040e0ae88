"""Run sheets in real units, and fits of their results."""
