"""Pictures of designs and of fits."""
