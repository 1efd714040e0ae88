"""Finds a table's header among its first rows, and reads headers of several lines."""

import itertools
import re
from typing import NamedTuple

from williams_doe._files.numerals import is_missing, is_numeral, is_value
from williams_doe._files.rows import Row
from williams_doe._files.source import Source

_MOST_HEADER_ROWS = 3
_MOST_TITLE_ROWS = 60
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°º%µμ/²³·].*|[-–—]|units?|none|n\.?a\.?|a\.?u\.?|deg(rees?)? ?[a-z]*"
    r"|[kmcndMGh]?(m|g|l|s|pa|v|a|w|j|n|hz|mol|bar)[23]?|min(utes?|s)?|h(ou)?rs?|sec(onds?|s)?"
    r"|h|c|f|k|d|days?|rpm|psi|pp[mb]|atm|torr|in(ch(es)?)?|ft|lbs?|oz|gu|db|eq|wt|cp|pct|percent",
    re.IGNORECASE,
)
_ACCOUNTING = re.compile(r"\([0-9.,]+\)|[0-9.,]+-")  # how ledgers write a negative number
_GENERIC = re.compile(r"(factor|response|variable|var|col(umn)?|[xycfr])[ _]?[0-9]*", re.IGNORECASE)
_LETTERED = re.compile(r"[A-Z]: ?(?=\S)")  # Design-Expert writes A:heat


class Header(NamedTuple):
    names: list[str]
    parts: list[list[str]]  # for each column, what every line of the header says of it
    first: int  # the place of its first line among the rows


def filled(cells: list[str]) -> list[str]:
    return [word for cell in cells if (word := cell.strip())]


def counts_up(cells: list[str]) -> bool:
    """Column numbers, as pandas and printed tables give for names."""
    words = [cell.strip() for cell in cells]
    return any(words == [str(i + start) for i in range(len(words))] for start in (0, 1))


def _numeric_columns(head: list[Row], width: int) -> list[int]:
    sample = [cells for _, cells in head if len(cells) == width][-20:]
    sample = [cells for cells in sample if any(map(is_value, filled(cells[:200])))] or sample
    return [
        column
        for column in range(min(width, 200))
        if 2 * sum(is_value(cells[column].strip()) for cells in sample) >= len(sample)
    ]


def _first_numbers(head: list[Row], width: int, numeric: list[int]) -> int:
    """The first row that has numbers where the rest of the table has."""
    for index, (_, cells) in enumerate(head):
        words = filled(cells)
        if all(is_value(word) or is_missing(word) for word in words[:200]):
            unnamed_index = not cells[0].strip() and 0 in numeric and counts_up(cells[1:])
            return index + unnamed_index
        numbered = list(itertools.dropwhile(lambda word: not is_numeral(word), words))
        if len(numbered) == width - 1 > 1 and counts_up(numbered) and 0 in numeric:  # Run 1 2 3
            return index + 1
        found = sum(is_value(cells[column].strip()) for column in numeric if column < len(cells))
        comment = words[0].startswith("#") and (len(cells) != width or found < len(numeric) - 1)
        prose = len(cells) != width and 2 * sum(map(is_value, words)) < len(words)
        if found and 2 * found >= len(numeric) and not (comment or prose):
            return index
    return next((i for i, (_, cells) in enumerate(head) if len(cells) == width), 0) + 1


def _is_names(cells: list[str], width: int, numeric: list[int]) -> bool:
    """Text in all of the columns that hold numbers, but for an unnamed one."""
    words = [cells[column].strip() for column in numeric if column < len(cells)]
    text = [word for word in words if not is_missing(word) and not word.startswith("#")]
    enough = len(text) >= max(2, len(numeric) - 1)
    return len(cells) in (width - 1, width) and enough and not any(map(is_value, words))


def body_start(head: list[Row], width: int, ruled: set[int]) -> int:
    """The place of the first row of data. `ruled` are the lines that a rule of dashes follows."""
    numeric = _numeric_columns(head, width)
    start = _first_numbers(head, width, numeric)
    # What looked like data is a title if a header follows it, and it does not fit the table.
    # Before any header, one line that does fit is let pass: a date, say.
    spare = not any(_is_names(cells, width, numeric) for _, cells in head[:start])
    for index, (_, cells) in enumerate(head[start:_MOST_TITLE_ROWS], start):
        if _is_names(cells, width, numeric) and index < len(head) - 3:
            start, spare = index + 1 + _first_numbers(head[index + 1 :], width, numeric), False
        elif len(cells) == width and all(is_value(cells[c].strip()) for c in numeric):
            if not spare:
                break
            spare = False
    if 0 < start < len(head) - 1:  # column numbers may be the last line of a header
        (above, names), (line, cells) = head[start - 1], head[start]
        numbers = list(itertools.dropwhile(lambda word: not is_numeral(word), filled(cells)))
        alike = len(names) == width > 1 and len(set(names[-len(numbers) :])) == 1
        if len(numbers) > 1 and counts_up(numbers) and above not in ruled:
            start += alike or (line in ruled and head[start + 1][0] not in ruled)
    return start


def _is_units(cells: list[str]) -> bool:
    words = filled(cells)
    known = sum(bool(_UNIT.fullmatch(word)) for word in words)
    lettered = words == [chr(ord("A") + place) for place in range(len(words))] and len(words) > 1
    return words[0].lower() in ("unit", "units") or (2 * known >= len(words) and not lettered)


def _spread_right(cells: list[str]) -> list[str]:
    """A heading that spans several columns is stored in the first of them."""
    spread = [""]
    for cell in cells:
        spread.append(cell or spread[-1])
    return spread[1:]


def _joined(lines: list[list[str]]) -> tuple[list[str], list[list[str]]]:
    """One name for each column of several lines, and the words that each line gives it."""
    units = lines.pop() if len(lines) > 1 and _is_units(lines[-1]) else [""] * len(lines[0])
    spread = [*map(_spread_right, lines[:-1]), lines[-1]]
    parts = [
        [
            wide[column] if lines[-1][column] else line[column]
            for line, wide in zip(lines, spread, strict=True)
        ]
        for column in range(len(units))
    ]
    parts = [[word for word in words if word] for words in parts]
    # Lines that name every column differently are one name, wrapped. Other upper lines are groups.
    wrapped = [line for line in lines if len(set(filled(line))) == len(filled(lines[-1])) > 1]
    names = []
    for column, words in enumerate(parts):
        own = [line[column] for line in wrapped if line[column]] or words[-1:]
        telling = [w for w in own if not _GENERIC.fullmatch(w) and not is_numeral(w)]
        names.append(" ".join(_LETTERED.sub("", word) for word in telling or words))
    for column, name in enumerate(list(names)):
        if (
            name
            and sum(" ".join(words[-1:]) == " ".join(parts[column][-1:]) for words in parts) > 1
        ):
            names[column] = " ".join(parts[column])
    for column, unit in enumerate(units):
        unit = unit.strip("()[]")
        if names[column] and unit.lower() not in ("", "-", "–", "—", "none", "unit", "units"):
            names[column] += f" ({unit})"
    return names, parts


def _refuse_ledger_row(source: Source, cells: list[str], line: int) -> None:
    """Columns may be numbered (1), (2), ...; any other such row is likely to be the first run."""
    marked = [word for word in filled(cells) if _ACCOUNTING.fullmatch(word)]
    if 2 * len(marked) > len(filled(cells)) and not counts_up([w.strip("()") for w in marked]):
        raise source.error(
            f"{marked[0]!r} is not a number. Write a run in plain numbers, or remove this row.",
            line,
        )


def read_header(source: Source, above: list[Row], width: int, spaced: bool) -> Header | None:
    """From the rows above the body, of which the others are titles."""
    if not above:
        return None
    number, cells = above[-1]
    if spaced:
        cells = cells[1:] if cells[0] == "#" and len(cells) > width else cells
        if len(cells) > width > 2 and counts_up(cells[1 - width :]):
            cells = [" ".join(cells[: 1 - width]), *cells[1 - width :]]
        if len(cells) not in (width - 1, width) or len(cells) <= (width > 1):
            return None
    else:
        cells = [cells[0].removeprefix("# "), *cells[1:]]
    lines = [[cell.strip() for cell in cells]]
    lone = len(filled(cells)) == 1 < width - 1 and not _is_units(cells)
    for line, upper in () if lone else reversed(above[-_MOST_HEADER_ROWS:-1]):
        words = filled(upper)
        # Units or numbers cannot stand alone, wherever their names are.
        needed = len(lines) == 1 and (_is_units(cells) or counts_up(cells))
        needed |= len(set(filled(lines[0]))) < len(filled(lines[0]))
        adjacent = line == above[-len(lines)][0] - 1 and not spaced
        titled = len(words) < 2 or any(is_numeral(word) for word in words) or words[0][0] == "#"
        if len(upper) != len(cells) or titled or not (needed or adjacent):
            break
        lines.insert(0, [cell.strip() for cell in upper])
    if len(lines) > 1:
        _refuse_ledger_row(source, lines[-1], number)
        return Header(*_joined(list(lines)), len(above) - len(lines))
    if not spaced and 2 * len(filled(cells)) <= min(width, 8) and width > 1:
        if any(2 * len(filled(upper)) > min(width, 8) for _, upper in above[:-1]):
            raise source.error(
                "this row is text, between what seems to be the header and the data. Remove it.",
                number,
            )
        if len(filled(cells)) < 2 or len(cells) != width:
            return None
    if len(cells) < width - 1:
        raise source.error(f"the header has {len(cells)} names for {width} columns.", number)
    return Header(cells, [[] for _ in cells], len(above) - 1)
