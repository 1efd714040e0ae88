"""The families that come from generators: regular, linear, williams and permuted."""
