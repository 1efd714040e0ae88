"""One of each public class, and what it shows. `python tests/pickles.py FILE` keeps a sample."""

import io
import pickle
import sys
import warnings

import numpy as np

import williams_doe as wd

FACTORS = [
    wd.Factor("dose", 1, 100, unit="mg", scale="log"),
    wd.Factor("heat", values=[80, 50, 20]),
    wd.Factor("speed", values=["slow", "mid", "fast"]),
    wd.Factor("solvent", values=["water", "oil", "ether"], nominal=True),
]
CENTRED = {"a": [0, 0, 2, 2, 1, 1], "b": [0, 2, 0, 2, 1, 1], "response": [1, 4, 2, 7, 9, 8]}


def measured(sheet):
    table = sheet.to_dict()
    table["response"] = [np.log(d) + i * i % 7 / 9 for i, d in enumerate(table["dose (mg)"])]
    table["response"][3] = None
    return table


def objects():
    sheet = wd.run_sheet(FACTORS, 3, 27, model="pure-quadratic", blocks=2, seed=1)
    loaded = wd.RunSheet.load(measured(sheet))
    result = wd.fit(loaded, model="pure-quadratic")
    text = "run_order,std_order,a,b\n" + "".join(
        f"{i + 1},{i + 1},{10 ** (i % 3)},{i // 3}\n" for i in range(9)
    )
    return {
        "regular": wd.construct(5, 4),
        "free": wd.construct([5, 5, 3, 2], runs=30),
        "factor": FACTORS[0],
        "sheet": sheet,
        "columns": measured(sheet),
        "loaded": loaded,
        "augmented": loaded.augment(4, model="pure-quadratic", seed=2, effort=0.1),
        "fit": result,
        "pooled": wd.fit(CENTRED),
        "selected": wd.fit(loaded, model="select"),
        "optimum": result.optimum(),
        "compromise": wd.optimize([(result, "max")]),
        "file": wd.read_design(io.StringIO(text)),
        "second order": wd.second_order(wd.construct(5, 3)),
        "evaluation": wd.evaluate(wd.construct(5, 6)),
        "relabelling": wd.permute_levels(wd.construct(5, 3, family="regular")),
        "entry": wd.Catalog().get(5, 4),
    }


def shown(item):
    """Text and numbers that use the whole of an object."""
    if isinstance(item, wd.RunSheet):
        table = item.to_dict()
        return [table.attrs, item.rows], [*item.detectable_effects("linear").values()]
    if isinstance(item, wd.Fit):
        best = item.optimum()
        numbers = [*item.predict(best.location), *best.interval, *item.coefficients]
        return [item.terms, item.warnings, item.missing], numbers + [r.df for r in item.anova]
    if isinstance(item, wd.SecondOrder):
        return item.alias_terms, [*item.alias_matrix.ravel(), *item.term_correlations.ravel()]
    if isinstance(item, (wd.Design, wd.DesignFile)):
        return item.matrix.tolist(), [*wd.second_order(item).variances, *wd.beta_pattern(item)]
    if isinstance(item, wd.Relabelling):
        return [item.side_effects, item.matrix.tolist()], item.after
    if isinstance(item, dict):
        return list(item), [*wd.fit(item, model="linear").coefficients]
    return str(item), []


if __name__ == "__main__":
    warnings.simplefilter("ignore", wd.DesignWarning)
    # Pickled first, as showing an object fills its caches.
    sample = {name: (pickle.dumps(item, 4), shown(item)) for name, item in objects().items()}
    with open(sys.argv[1], "xb") as stream:
        pickle.dump(sample, stream, 4)
