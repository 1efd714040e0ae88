# The one list of public names. Type checkers read it, and so do __init__.py and the reference.

from . import plot as plot
from ._algebra.design import Design as Design, from_generators as from_generators
from ._algebra.polynomials import orthonormal_polynomials as orthonormal_polynomials
from ._algebra.recursive import recursive_class as recursive_class
from ._algebra.shifts import zero_beta3_shifts as zero_beta3_shifts
from ._algebra.williams import (
    inverse_williams_transform as inverse_williams_transform,
    williams_centre as williams_centre,
    williams_transform as williams_transform,
)
from ._analysis.anova import AnovaRow as AnovaRow, LackOfFit as LackOfFit
from ._analysis.compromise import Compromise as Compromise, optimize as optimize
from ._analysis.confirmations import Confirmation as Confirmation
from ._analysis.effects import Effect as Effect
from ._analysis.fit import Fit as Fit
from ._analysis.fitting import fit as fit
from ._analysis.optimum import Optimum as Optimum
from ._analysis.surface import StationaryPoint as StationaryPoint
from ._catalog.build import CatalogReport as CatalogReport
from ._catalog.catalog import Catalog as Catalog
from ._catalog.entry import CatalogEntry as CatalogEntry
from ._constructions.construct import construct as construct
from ._constructions.hypercubes.engine import LatinHypercube as LatinHypercube
from ._constructions.hypercubes.latin import latin_hypercube as latin_hypercube
from ._constructions.hypercubes.maxpro import (
    collapse_levels as collapse_levels,
    maxpro_lhd as maxpro_lhd,
)
from ._constructions.hypercubes.of_size import orthogonal_lhd as orthogonal_lhd
from ._constructions.relabelling.relabel import (
    Relabelling as Relabelling,
    permute_levels as permute_levels,
)
from ._core.displays import progress as progress
from ._core.errors import (
    DesignWarning as DesignWarning,
    FormatError as FormatError,
    LimitError as LimitError,
)
from ._criteria.beta import beta_pattern as beta_pattern
from ._criteria.distances import (
    max_correlation as max_correlation,
    maximin_distance as maximin_distance,
    maxpro_criterion as maxpro_criterion,
)
from ._criteria.projection import (
    Projection as Projection,
    projection_maximin as projection_maximin,
    worst_projections as worst_projections,
)
from ._criteria.qualitative import gwlp as gwlp, strength as strength
from ._criteria.second_order import (
    SecondOrder as SecondOrder,
    second_order as second_order,
)
from ._criteria.stacks import beta_patterns as beta_patterns
from ._criteria.symmetry import is_mirror_symmetric as is_mirror_symmetric
from ._evaluation.comparing import compare as compare
from ._evaluation.comparison import Comparison as Comparison, Option as Option
from ._evaluation.evaluation import Evaluation as Evaluation
from ._evaluation.measuring import evaluate as evaluate
from ._evaluation.sizes import Alternatives as Alternatives, alternatives as alternatives
from ._experiment.factors import Factor as Factor
from ._experiment.follow_up import augment as augment
from ._experiment.planning import run_sheet as run_sheet
from ._experiment.sheet import RunSheet as RunSheet
from ._experiment.space_filling import lhd as lhd
from ._files.designs import (
    DesignFile as DesignFile,
    read_design as read_design,
    read_designs as read_designs,
)
from ._report.confirming import confirm as confirm
from ._report.page import write_report as write_report

__version__: str
