"""Fills a run sheet with SIMULATED results. The drugs and their effects are invented.

Usage: python examples/simulate_four_drugs.py SHEET.csv > RESULTS.csv

The true optimum is an inhibition of 85, at alpha 8, beta 0.2, gamma 35 and delta 10.
"""

import csv
import math
import random
import sys


def inhibition(alpha: float, beta: float, gamma: float, delta: float) -> float:
    a, b, d = math.log10(alpha / 8), math.log10(beta / 0.2), math.log10(delta / 10)
    g = (gamma - 35) / 20
    return 85 - 7 * a**2 - 5 * b**2 - 4 * g**2 - 6 * d**2 + 4 * a * b - 3 * g * d


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8", newline="") as stream:
        header, *rows = csv.reader(stream)
    noise = random.Random(2)
    for row in rows:
        doses = map(float, row[-5:-1])
        row[-1] = f"{inhibition(*doses) + noise.gauss(0, 1.5):.1f}"
    with open(sys.stdout.fileno(), "w", encoding="utf-8", newline="") as output:
        csv.writer(output, lineterminator="\n").writerows([header, *rows])
