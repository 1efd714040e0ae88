"""Latin hypercubes: from a design, or searched by a criterion."""
