"""From constraints to a region, and from a region to its points."""
