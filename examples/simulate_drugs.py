"""Fills the empty last cells of a run sheet with SIMULATED results. The drugs are invented.

Usage: python examples/simulate_drugs.py SHEET.csv

The true maximum is an inhibition of 85, at alpha 8, beta 0.2 and gamma 60, on agar. Delta and the
time do nothing.
"""

import csv
import math
import random
import sys


def inhibition(alpha: float, beta: float, gamma: float, medium: str) -> float:
    a, b = math.log10(alpha / 8), math.log10(beta / 0.2)
    return 85 - 5 * a**2 - 2.5 * b**2 + 3 * a * b - 0.15 * (60 - gamma) - 5 * (medium == "broth")


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream)
    for row in (row for row in rows if not row[-1]):
        alpha, beta, gamma, _, _, medium = row[-7:-1]
        noise = random.Random(int(row[0])).gauss(0, 1.5)
        row[-1] = f"{inhibition(float(alpha), float(beta), float(gamma), medium) + noise:.1f}"
    with open(sys.argv[1], "w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([header, *rows])
