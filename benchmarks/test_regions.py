"""Designs in a region or in whole plots, beside the records, pyoptex and process-improve."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from test_searches import yardstick

import williams_doe as wd

sys.path.append(str(Path(__file__).parent.parent / "tests"))

import naive
from region_records import measures, problem, region_records

RECORDS = [*region_records()]
LARGER = [("32", "5 " * 5, "a + b + c + d + e <= 11"), ("40", "5 " * 6, "a + b + c <= 6")]
CASES = RECORDS + [problem(runs, levels, "0", "", text) for runs, levels, text in LARGER]


def search(arguments, allowed, **options):
    start = time.perf_counter()
    sheet = wd.run_sheet(**arguments, **options, workers=1)
    return time.perf_counter() - start, measures(sheet, allowed)


def level_counts(arguments):
    return [len(factor["values"]) for factor in arguments["factors"].values()]


def plots_of(arguments):
    runs, plots = arguments["runs"], arguments["plots"]
    return np.arange(runs) * plots // runs if plots else None


def test_records(timed, report):
    ratios, seconds = [], []

    def search_all():
        for arguments, allowed, variance, efficiency in RECORDS:
            first, second = (search(arguments, allowed, criterion=name) for name in "ID")
            ratios.append([first[1][0] / variance, efficiency / second[1][1]])
            seconds.extend([first[0], second[0]])

    timed(search_all, 1)
    met = 100 * (np.max(ratios, axis=1) <= 1.002).mean()
    report("regions, records met within 0.2% in both measures", met, "%", at_least=90)
    report("regions, least mean variance against a record", 100 * np.min(ratios, axis=0)[0], "%")
    slowest = max(seconds)
    report("regions, slowest, in yardsticks", slowest / yardstick(), at_most=4, seconds=slowest)


def test_a_grid_too_large_to_list(timed, report):
    factors = {f"x{j}": (0, 4) for j in range(12)}
    limit = " + ".join(factors) + " <= 24"
    seconds = timed(lambda: wd.run_sheet(factors, runs=110, constraints=limit, workers=1), 1)
    report("regions, 110 × 12 at five levels", seconds, " s")


def pyoptex_design(arguments, allowed, tries=10):
    """Its I criterion, from its default ten starts, on the same levels, plots and constraints."""
    structure = pytest.importorskip("pyoptex.doe.fixed_structure")
    from pyoptex._seed import set_seed
    from pyoptex.doe.constraints import parse_constraints_script
    from pyoptex.doe.fixed_structure.metric import Iopt
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    set_seed(0)
    plots = structure.RandomEffect(plots_of(arguments), ratio=1.0) if arguments["plots"] else None
    counts = dict(zip(arguments["factors"], level_counts(arguments), strict=True))
    columns = [
        structure.Factor(
            name, plots if name in arguments["hard"] else None, "continuous", 0, q - 1, np.arange(q)
        )
        for name, q in counts.items()
    ]
    kinds = {name: "quad" if q > 2 else "tfi" for name, q in counts.items()}
    terms, rule = model2Y2X(partial_rsm_names(kinds), columns), None
    for text in arguments["constraints"]:  # one sum, with a bound
        total, bound = text.split(" <= ")
        script = " + ".join(f"`{name}`" for name in total.split(" + ")) + f" > {bound}.5"
        rule = parse_constraints_script(script, columns)
    functions = structure.default_fn(columns, Iopt(complete=False), terms, constraints=rule)
    parameters = structure.create_parameters(columns, functions, arguments["runs"])
    return structure.create_fixed_structure_design(parameters, n_tries=tries)[0].to_numpy()


def process_improve_design(arguments, allowed):
    """Its I criterion: by exchange among the allowed points, or its search for a split plot.

    That may set a factor between its levels, which is counted as it is.
    """
    experiments = pytest.importorskip("process_improve.experiments")
    import pandas
    from process_improve.experiments.designs_split_plot import SplitPlotOptions, split_plot_design

    names, counts = [*arguments["factors"]], np.array(level_counts(arguments))
    factors = [
        experiments.Factor(name=name, low=0, high=q - 1, levels=[*range(q)])
        for name, q in zip(names, counts.tolist(), strict=True)
    ]
    if arguments["plots"]:
        options = SplitPlotOptions(
            criterion="i_optimal",
            model_type="quadratic",
            n_whole_plots=arguments["plots"],
            variance_ratio=1.0,
        )
        coded, _ = split_plot_design(factors, arguments["hard"], arguments["runs"], options, 0)
        return (coded + 1) / 2 * (counts - 1)
    points = pandas.DataFrame(allowed, columns=names)
    found = experiments.generate_design(
        factors, "i_optimal", arguments["runs"], model_type="quadratic", candidates=points
    )
    return found.design_actual[names].to_numpy()


PEERS = {"pyoptex": (pyoptex_design, 100), "process-improve": (process_improve_design, 10)}


@pytest.mark.parametrize("row", [1, 2, 3, 5, 8, 9, 10])
@pytest.mark.parametrize("peer", PEERS)
def test_beside_a_peer(peer, row, timed, report):
    (function, target), (arguments, allowed, *_), designs = PEERS[peer], CASES[row], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        function(*RECORDS[0 if arguments["plots"] else 7][:2])  # so that compiling is not counted
        theirs = timed(lambda: designs.append(function(arguments, allowed)), 1)
    levels, design = level_counts(arguments), np.array(designs[0], float)
    variance, _ = naive.region_measures(design, levels, allowed, plots_of(arguments))
    search(arguments, allowed, effort=0.001)
    tries = (search(arguments, allowed, effort=2.0**power) for power in range(-10, 2))
    ours = next((seconds for seconds, found in tries if found[0] <= variance * (1 + 1e-9)), np.inf)
    size = f"{arguments['runs']} × {len(levels)}" + f" in {arguments['plots']} plots" * bool(
        arguments["plots"]
    )
    report(f"{peer}'s mean variance, {size}", variance, seconds=theirs)
    target = target if theirs > 1 else None
    report(f"reaching it, {size}", theirs / ours, "×", at_least=target, seconds=ours)
