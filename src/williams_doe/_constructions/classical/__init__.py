"""The three-level families: screening, central composite and Box-Behnken designs."""
