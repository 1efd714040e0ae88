"""Designs for a named model: the least mean variance, in new runs or in follow-up runs."""
