"""Pictures, drawn with Matplotlib (the extra `plot`). Each accepts axes, and returns them."""

from williams_doe._plots.designs import correlations, projection_maximin, projections
from williams_doe._plots.fits import contours, effects, interaction, normal, residuals

__all__ = [
    "contours",
    "correlations",
    "effects",
    "interaction",
    "normal",
    "projection_maximin",
    "projections",
    "residuals",
]
