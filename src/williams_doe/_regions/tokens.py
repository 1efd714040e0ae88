"""Cuts a constraint into numbers, factors, labels and signs."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from williams_doe._runs.axes import Axis

NUMBER, FACTOR, WORD, QUOTED, SIGN, END = range(6)
_KEYWORD = re.compile(r"(and|or|not|in)\b", re.IGNORECASE)
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SIGN = re.compile(r"[<>=!]=|[-+*/()\[\]<>=,−×·≤≥≠]")
_QUOTED = re.compile(r"'([^']*)'|\"([^\"]*)\"|[‘“]([^’”]*)[’”]|`([^`]*)`")
_WORD = re.compile(r"\w+|\S")
_SPELLINGS = {
    "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!=", "=": "==", "[": "(", "]": ")",
}  # fmt: skip


class Token(NamedTuple):
    kind: int
    text: str
    factor: int = -1  # that a name, quoted or not, stands for


def _names(axes: Sequence[Axis]) -> dict[str, int]:
    return {name: j for j, axis in enumerate(axes) for name in (axis.label, axis.name)}


def _name_at(text: str, start: int, names: dict[str, int]) -> Token | None:
    """The longest, since a name may hold spaces and signs. Its case matters only in a tie."""
    found = [
        (len(name), part == name, Token(FACTOR, part, factor))
        for name, factor in names.items()
        if (part := text[start : start + len(name)]).lower() == name.lower()
        and not re.fullmatch(r"\w\w", text[start + len(name) - 1 : start + len(name) + 1])
    ]
    return max(found)[2] if found else None


def tokens_of(text: str, axes: Sequence[Axis]) -> list[Token]:
    names, found, start = _names(axes), [], 0
    while word := _WORD.search(text, start):
        start, token = word.start(), Token(WORD, word[0])
        name, keyword = _name_at(text, start, names), _KEYWORD.match(text, start)
        if name and len(name.text) > len(keyword[0] if keyword else ""):
            token = name
        elif quoted := _QUOTED.match(text, start):
            inner = quoted[quoted.lastindex or 0]
            found.append(Token(QUOTED, inner, names.get(inner, -1)))
            start = quoted.end()
            continue
        elif sign := keyword or _SIGN.match(text, start):
            found.append(Token(SIGN, _SPELLINGS.get(sign[0], sign[0].lower())))
            start = sign.end()
            continue
        elif number := _NUMBER.match(text, start):
            token = Token(NUMBER, number[0])
        found.append(token)
        start += len(token.text)
    return [*found, Token(END, "")]
