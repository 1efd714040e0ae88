"""Numbers as people and spreadsheets write them."""

import math
import re

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "*", ".", "?"})
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]+|\.)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(word: str, decimal: str) -> float:
    """NaN unless the word is a finite number with this decimal mark."""
    word = word.translate(_SIGNS)
    if not _PATTERNS[decimal].fullmatch(word):
        return math.nan
    grouping = "," if decimal == "." else "."
    value = float(re.sub(f"[{grouping} '’]", "", word).replace(",", "."))
    return value if math.isfinite(value) else math.nan


def is_numeral(word: str) -> bool:
    word = word.translate(_SIGNS)
    return any(pattern.fullmatch(word) for pattern in _PATTERNS.values())


def is_missing(word: str) -> bool:
    return word.lower() in MISSING
