"""Look-up in the shipped catalogue: a JSON export with one entry on each line."""

import json
import mmap
import os
from collections.abc import Sequence
from typing import Any

from williams_doe._algebra.design import in_column_order, rebuild
from williams_doe._constructions.candidates import Candidate

SHIPPED_PATH = os.path.join(os.path.dirname(os.path.dirname(__file__)), "_shipped", "catalog.json")


def shipped_records(level_counts: Sequence[int], runs: int) -> list[dict[str, Any]]:
    """Of this size, and at mixed levels of any counts. Only their lines are parsed."""
    levels = level_counts[0] if len(set(level_counts)) == 1 else "null"
    start = f'\n{{"levels":{levels},"runs":{runs},"factors":{len(level_counts)},'.encode()
    found, place = [], 0
    with (
        open(SHIPPED_PATH, "rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as text,
    ):
        while (place := text.find(start, place) + 1) > 0:
            found.append(json.loads(text[place : text.find(b"\n", place)].rstrip(b",\r")))
    return found


def shipped_designs(level_counts: Sequence[int], runs: int) -> dict[str, Candidate]:
    """By family."""
    found = {}
    for record in shipped_records(level_counts, runs):
        design = rebuild(record)
        if sorted(design.level_counts) == sorted(level_counts):
            design = in_column_order(design, level_counts)
            found[design.family] = Candidate(design, record["beta"], is_final=True)
    return found
