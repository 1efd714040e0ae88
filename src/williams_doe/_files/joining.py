"""Settings and results that are given apart, as X and y, as one table."""

from typing import Any

import numpy as np

from williams_doe._algebra.design import Design
from williams_doe._files.columns import PLAN_KEY, PlannedColumns
from williams_doe._files.frames import index_columns, is_table, named_columns, warn_of_index
from williams_doe._files.names import role_by_name
from williams_doe._files.source import is_file
from williams_doe._files.stated import UNNAMED, Stated
from williams_doe._runs.runs import SheetFace, default_names


def _columns_of(settings: Any) -> dict[Any, Any]:
    if is_table(settings):
        warn_of_index(index_columns(settings))
        if len(columns := named_columns(settings)) > len(dict(columns)):
            raise ValueError("Several columns of the settings have the same name. Rename one.")
        return dict(columns)
    matrix: Any = np.ma.asarray(settings, object)
    if matrix.ndim not in (1, 2) or not matrix.size:
        raise ValueError("Give the settings with a row for each run, and a column for each factor.")
    columns = [*matrix.reshape(len(matrix), -1).T]
    return dict(zip(default_names(len(columns)), columns, strict=True))


def joined(settings: Any, results: Any, stated: Stated) -> tuple[PlannedColumns, Stated]:
    """With no plan, every column of the settings is a factor, unless its name has a role."""
    if is_file(settings):
        raise TypeError("With a file, give the name of the response's column, and not its values.")
    if isinstance(settings, Design) and not stated.nominal_list():
        stated = stated._replace(nominal=[f"x{j + 1}" for j in settings.nominal])
    settings = settings.to_dict() if isinstance(settings, SheetFace) else settings
    table, name = PlannedColumns(_columns_of(settings)), getattr(results, "name", None)
    table.attrs = dict(getattr(settings, "attrs", {}))
    if is_table(results) and np.ndim(results) != 1 and len(only := named_columns(results)) == 1:
        name, results = only[0]
    count = len(next(iter(table.values())))
    if np.shape(results) not in ((count,), (count, 1)):
        raise ValueError(
            f"The settings have {count} runs, so give {count} results, and not the shape "
            f"{np.shape(results)}. Fit several responses one at a time."
        )
    name = name if isinstance(name, str) and name else UNNAMED
    if stated.columns is None and PLAN_KEY not in table.attrs:
        others = [name, stated.block, stated.plots, *stated.ignored_list()]
        factors = [c for c in table if c not in others and not role_by_name(str(c))]
        stated = stated._replace(columns=factors)
    table[name] = results
    return table, stated._replace(responses=[name])
