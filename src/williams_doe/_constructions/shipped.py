"""Look-up in the shipped catalogue: a JSON export with one entry on each line."""

import json
import os
from collections.abc import Sequence

from williams_doe._algebra.design import in_column_order, rebuild
from williams_doe._constructions.candidates import Candidate

SHIPPED_PATH = os.path.join(os.path.dirname(os.path.dirname(__file__)), "_shipped", "catalog.json")


def shipped_designs(level_counts: Sequence[int], runs: int) -> dict[str, Candidate]:
    """By family. Only the lines of this size are parsed."""
    with open(SHIPPED_PATH, "rb") as stream:
        text = stream.read()
    levels = level_counts[0] if len(set(level_counts)) == 1 else "null"
    start = f'\n{{"levels":{levels},"runs":{runs},"factors":{len(level_counts)},'.encode()
    found, place = {}, 0
    while (place := text.find(start, place) + 1) > 0:
        record = json.loads(text[place : text.index(b"\n", place)].rstrip(b",\r"))
        design = rebuild(record)
        if sorted(design.level_counts) == sorted(level_counts):
            design = in_column_order(design, level_counts)
            found[design.family] = Candidate(design, record["beta"], is_final=True)
    return found
