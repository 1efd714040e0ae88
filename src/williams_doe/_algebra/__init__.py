"""Finite fields, polynomials, regular designs and the theory of their shifts."""
