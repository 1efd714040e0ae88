"""Factors, run sheets in real units, space-filling designs and follow-up runs."""
