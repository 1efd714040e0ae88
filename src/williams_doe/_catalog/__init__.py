"""Catalogues of designs in SQLite files."""
