"""Look-up in the shipped catalogue: a JSON export with one entry on each line."""

import json
import os

from williams_doe._algebra.design import rebuild
from williams_doe._constructions.scoring import Found, Size

SHIPPED_PATH = os.path.join(os.path.dirname(os.path.dirname(__file__)), "_shipped", "catalog.json")


def shipped_designs(size: Size) -> dict[str, Found]:
    """By family. Only the lines of this size are parsed."""
    with open(SHIPPED_PATH, "rb") as stream:
        text = stream.read()
    start = f'\n{{"levels":{size.levels},"runs":{size.runs},"factors":{size.factors},'.encode()
    records = [
        json.loads(start + rest.partition(b"\n")[0].rstrip(b",\r"))
        for rest in text.split(start)[1:]
    ]
    return {record["family"]: Found(rebuild(record), record["beta4"]) for record in records}
