"""Settings that can be dispensed, the example table, and generators as seeds."""

import numpy as np
import pytest

import williams_doe as wd

DOSE = wd.Factor("dose", 0.1, 100, scale="log", step=0.1)


def are_multiples(values, step):
    return np.allclose(np.divide(values, step), np.rint(np.divide(values, step)), 0, 1e-9)


@pytest.mark.parametrize(
    ("factor", "values"),
    [
        (DOSE, [0.1, 0.6, 3.2, 17.8, 100]),
        (wd.Factor("a", 0, 10, step=1), [0, 2, 5, 8, 10]),
        (wd.Factor("a", 1, 9, step=2), [1, 3, 5, 7, 9]),
        (wd.Factor("a", 0.25, 10, step=1), [0.25, 3, 5, 8, 10]),
    ],
)
def test_levels_are_whole_steps(factor, values):
    assert factor.level_values(5) == values


def test_a_step_that_merges_levels_is_refused():
    with pytest.raises(ValueError, match="5 levels in steps of 1"):
        wd.run_sheet([wd.Factor("a", 0, 3, step=1)])


def test_a_fit_goes_by_the_rounded_values(tmp_path):
    wd.run_sheet([DOSE, wd.Factor("heat", 0, 10, step=1)]).save(tmp_path / "s.csv")
    table = (sheet := wd.RunSheet.load(tmp_path / "s.csv")).to_dict()
    assert sheet.factors[0] == DOSE
    table["response"] = (
        50 - np.square(np.log(table["dose"]) - 1) - (np.array(table["heat"]) - 3.3) ** 2
    )
    result = wd.fit(table)
    assert result.optimum("max").location == pytest.approx({"dose": np.e, "heat": 3.3})
    assert wd.confirm(table, result, "max").rows[-1][2:4] == (2.7, 3)


def test_hypercubes_and_mixtures_take_steps():
    parts = [wd.Factor(name, 0, 80, step=4) for name in "abc"]
    for sheet in (
        wd.lhd(30, parts, effort=0.05),
        wd.lhd(12, parts, constraints="a + b <= 90", effort=0.05),
        wd.lhd(12, parts, constraints="a + b + c == 100", effort=0.05),
        wd.run_sheet(parts, runs=9, constraints="a + b + c == 100", effort=0.05),
    ):
        assert are_multiples([row[2:5] for row in sheet.rows], 4)


@pytest.mark.parametrize("name", ["f.csv", "f.xlsx"])
def test_the_example_table_makes_a_sheet(cli, name):
    pytest.importorskip("openpyxl")
    cli("sheet --example -o", name)
    cli("sheet --example -o", name, status=1)
    cli("sheet --runs 20 --step temperature=4 -o runs.csv", name)
    table = wd.RunSheet.load("runs.csv").to_dict()
    assert are_multiples(table["temperature (C)"], 4)
    assert are_multiples(table["dose (mg)"], 0.1)


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: wd.run_sheet({"a": (0, 1), "b": (0, 1)}, seed=seed).rows,
        lambda seed: wd.lhd(12, 3, seed=seed, effort=0.01).tolist(),
        lambda seed: wd.construct(4, 3, runs=14, seed=seed, effort=0.01).matrix.tolist(),
        lambda seed: wd.maxpro_lhd(9, 3, seed=seed, effort=0.01).tolist(),
        lambda seed: wd.orthogonal_lhd(13, 3, seed=seed, effort=0.01).tolist(),
        lambda seed: wd.latin_hypercube(wd.construct(3, 3), seed=seed).tolist(),
    ],
)
@pytest.mark.filterwarnings("ignore::williams_doe.DesignWarning")
def test_a_generator_is_a_seed(make):
    assert make(np.random.default_rng(5)) == make(int(np.random.default_rng(5).integers(2**53)))
