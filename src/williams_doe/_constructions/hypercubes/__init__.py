"""Latin hypercubes: from a design, or by the maximum-projection criterion."""
