"""Numbers as people and spreadsheets write them."""

import math
import re

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "*", ".", "?"})
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping} '’][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}][0-9]+|\.)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SPREAD = re.compile(
    r"(.{1,30}?) ?%? ?(?:±|\+/-) ?([0-9.,]+(?:[eE][+-]?[0-9]+)?) ?%? ?[a-zA-Z*]{0,4}"
)
_TRAILERS = {
    "()": re.compile(r"(\S{1,30}) ?\((\S{1,30})\)"),  # a coded level, or a standard deviation
    "abc": re.compile(r"(-?[0-9]+[.,][0-9]+)(?:[a-f]{1,3}|\*{1,3})"),  # marks of significance
}
_WITH_UNIT = re.compile(r"(.{0,30}?[0-9])( [^\W0-9]\S{0,9}| ?°[CF]?)")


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


def undecorated(word: str) -> tuple[str, str]:
    """The numeral in "63%", "64.3 ± 0.6", "50 (-1)" or "7.1ab", and its kind; else the word."""
    if word.endswith("%") and is_numeral(word[:-1].rstrip()):
        return word[:-1].rstrip(), "%"
    spread = _SPREAD.fullmatch(word) if "±" in word or "+/-" in word else None
    if spread and is_numeral(spread[1]) and is_numeral(spread[2]):
        return spread[1], "±"
    for mark, pattern in _TRAILERS.items() if word[-1:] in ")*abcdef" else ():
        if (found := pattern.fullmatch(word)) and all(map(is_numeral, found.groups())):
            return found[1], mark
    return word, ""


def is_value(word: str) -> bool:
    """A numeral, perhaps decorated."""
    return is_numeral(undecorated(word)[0])


def split_unit(word: str) -> tuple[str, str] | None:
    """The numeral and the unit in "10 mg" or "20°C"."""
    match = _WITH_UNIT.fullmatch(word)
    return (match[1], match[2].strip()) if match and is_numeral(match[1]) else None
