"""Imports of optional libraries."""

import importlib
from types import ModuleType

_EXTRAS = {"matplotlib": "plot", "openpyxl": "excel", "pandas": "pandas", "distributed": "cluster"}


def require(module: str, purpose: str) -> ModuleType:
    library = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {library}, from the extra williams-doe[{_EXTRAS[library]}]. Install "
            f'it with: pip install {library} (or, in a clone: pip install ".[{_EXTRAS[library]}]")'
        ) from error
