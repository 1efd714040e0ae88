"""Searches that make designs."""
