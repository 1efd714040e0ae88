"""The free family: level-balanced designs of any size, with no generators."""
