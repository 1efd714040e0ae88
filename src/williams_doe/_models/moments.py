"""The mean products of a model's columns over a region's allowed points."""

from collections.abc import Sequence

import numpy as np

from williams_doe._core.types import Floats
from williams_doe._models.model import Column, Model
from williams_doe._regions.points import Group, allowed_groups
from williams_doe._runs.axes import Axis
from williams_doe._runs.region import Region
from williams_ext.models.region import gram

_BATCH = 2**12
_THIN = 1e-10  # an eigenvalue of the columns' correlations


def level_basis(axis: Axis) -> Floats:
    """Rounded, since logarithms differ in their last digits between machines."""
    return axis.basis(axis.coded(axis.values)).round(9)


def _over_group(parts: Sequence[Column], axes: Sequence[Axis], group: Group) -> Floats:
    bases, total = {j: level_basis(axes[j]) for j in group.factors}, np.zeros((len(parts),) * 2)
    for first in range(0, len(group.codes), _BATCH):
        codes = dict(zip(group.factors, group.codes[first : first + _BATCH].T, strict=True))
        rows = {j: bases[j][:, own] for j, own in codes.items()}
        columns = np.ones((len(parts), len(codes[group.factors[0]])))
        for values, part in zip(columns, parts, strict=True):
            for factor, row in part:
                values *= rows[factor][row]
        total += gram(np.ascontiguousarray(columns.T))
    return total / max(len(group.codes), 1)


def moments(model: Model, region: Region) -> Floats:
    """Groups are independent, and the columns of the factors in none are orthonormal."""
    found = np.ones((len(model),) * 2)
    for group in [None, *allowed_groups(region, model.axes)]:
        own = {*group.factors} if group else {*range(len(model.axes))} - {*region.factors}
        parts = [tuple(part for part in column if part[0] in own) for column in model.columns]
        places = {part: place for place, part in enumerate(dict.fromkeys(parts))}
        within = _over_group([*places], model.axes, group) if group else np.eye(len(places))
        found *= within[np.ix_(*[[places[part] for part in parts]] * 2)]
    return found


def inseparable(model: Model, products: Floats) -> list[str]:
    """The terms that no design in the region could tell apart. `products` are their moments."""
    sizes = np.sqrt(np.maximum(np.diag(products), _THIN))
    values, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    shares = np.square(vectors[:, values < _THIN]).sum(axis=1)
    owners = (term for term, share in zip(model.owners, shares, strict=True) if share > 1e-6)
    return [*map(model.term_name, dict.fromkeys(owners))]
