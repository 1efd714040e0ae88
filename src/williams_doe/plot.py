"""Pictures, drawn with Matplotlib (the extra `plot`). Each accepts axes, and returns them."""

from williams_doe._plots.blends import ternary
from williams_doe._plots.designs import correlations, projection_maximin, projections
from williams_doe._plots.fits import contours, effects, half_normal, interaction, normal, residuals

__all__ = [
    "contours",
    "correlations",
    "effects",
    "half_normal",
    "interaction",
    "normal",
    "projection_maximin",
    "projections",
    "residuals",
    "ternary",
]
