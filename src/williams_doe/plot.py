"""Pictures, drawn with Matplotlib (the extra `plot`). Each returns what it drew in."""

from williams_doe._plots.blends import ternary
from williams_doe._plots.designs import correlations, projection_maximin, projections
from williams_doe._plots.fits import effects, half_normal, normal, residuals
from williams_doe._plots.options import comparison
from williams_doe._plots.surfaces import contours, interaction, profile

__all__ = [
    "comparison",
    "contours",
    "correlations",
    "effects",
    "half_normal",
    "interaction",
    "normal",
    "profile",
    "projection_maximin",
    "projections",
    "residuals",
    "ternary",
]
