import csv
import io
import itertools

import numpy as np
import pytest
from conftest import DATA

import williams_doe as wd
from williams_ext.free.dealing import deal

pandas = pytest.importorskip("pandas")
FACTORS = {"heat": (20, 80), "dose": (0.1, 100, "log"), "offset": (-0.3, 0.3)}


def truth(table):
    heat, dose, offset = (np.array(table[name]) for name in FACTORS)
    u, v, w = (heat - 60) / 30, np.log10(dose / 5), (offset - 0.1) / 0.3
    return 90 - 8 * u**2 - 3 * v**2 - 5 * w**2 + 2 * u * v


def filled(random, noise=0.5, **options):
    frame = wd.run_sheet(FACTORS, seed=1, **options).to_frame()
    frame["response"] = (
        truth(frame) + noise * random.normal(size=len(frame)) + frame.get("block", 0)
    )
    return frame


@pytest.mark.parametrize(
    ("factor", "levels", "text"),
    [
        (wd.Factor("a", -0.3, 0.3), 5, "-0.3 -0.15 0 0.15 0.3"),
        (wd.Factor("a", -0.1, 0.2), 4, "-0.1 0 0.1 0.2"),
        (wd.Factor("a", 40.1, 40.5), 5, "40.1 40.2 40.3 40.4 40.5"),
        (wd.Factor("a", 1e-9, 1e-5, scale="log"), 5, "1e-9 1e-8 1e-7 1e-6 1e-5"),
        (wd.Factor("a", 1, 10, scale="log"), 3, "1 3.16228 10"),
        (wd.Factor("a", 0, 1), 4, "0 0.333333 0.666667 1"),
        (wd.Factor("a", 1e6, 1e6 + 1), 4, "1000000 1000000.33333 1000000.66667 1000001"),
        (wd.Factor("a", values=["slow", "brisk", "fast"]), 3, "slow brisk fast"),
    ],
)
def test_values_are_written_as_a_person_would(factor, levels, text, tmp_path):
    wd.run_sheet([factor], design=np.arange(levels)[:, None], randomize=False).save(
        tmp_path / "s.csv"
    )
    with open(tmp_path / "s.csv") as stream:
        assert [row["a"] for row in csv.DictReader(stream)] == text.split()


def test_run_order_is_seeded_and_reported():
    first = wd.run_sheet(FACTORS)
    assert wd.run_sheet(FACTORS, seed=first.seed).rows == first.rows
    standard = wd.run_sheet(FACTORS, randomize=False)
    assert (
        sorted(row[1:] for row in first.rows)
        == [row[1:] for row in standard.rows]
        != [r[1:] for r in first.rows]
    )


@pytest.mark.parametrize(
    ("levels", "count", "blocks"), [(5, 3, 5), (5, 3, 2), (5, 6, 5), (4, 4, 2), (9, 4, 3)]
)
@pytest.mark.filterwarnings("ignore:.*not estimable")
def test_blocks_are_orthogonal_to_main_effects(levels, count, blocks):
    sheet = wd.run_sheet(
        {f"f{j}": (0, 1) for j in range(count)}, levels, blocks=blocks, replicates=2
    )
    frame = sheet.to_frame()
    assert frame["block"].is_monotonic_increasing
    assert frame["block"].nunique() == blocks
    for j in range(count):
        assert (pandas.crosstab(frame["block"], frame[f"f{j}"]).nunique(axis=1) == 1).all()
    for a, b in itertools.combinations([f"f{j}" for j in range(count)], 2):
        product = (frame[a] - 0.5) * (frame[b] - 0.5)
        share = product.groupby(frame["block"]).transform("mean").var() / product.var()
        assert sheet.block_aliases.get(f"{a}*{b}", 0) == pytest.approx(share, abs=1e-5)


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        ({"a": (2, 1)}, {}, "low 2 above high 1"),
        ({"a": (1, 1)}, {}, "equal to"),
        ({"a": (0, 1, "log")}, {}, "log scale.*zero"),
        ({"a": (0, np.inf)}, {}, "finite"),
        ([("a", 0, 1), ("A", 0, 1)], {}, "duplicate"),
        ({"block": (0, 1)}, {}, "Rename"),
        ({"a": [1, 3, 2]}, {}, "Sort"),
        ({"a": ["x", "y", "z"]}, {"levels": 5}, "3 values, but the design has 5"),
        ({"a": ["x", "y"], "b": (0, 1)}, {"levels": 3, "centre_points": 1}, "no middle value"),
        (FACTORS, {"blocks": 6}, "at most"),
        (FACTORS, {"replicates": 10**9}, "past the limit"),
        (dict.fromkeys("abcdef", (0, 1)), {"blocks": 5, "runs": 25}, "no spare column"),
        (io.StringIO("name,low,high\na,0,1\nb,3,x"), {}, "line 3: column high has 'x'"),
        (io.StringIO("low,high\n0,1\n2,5"), {}, "no names"),
        (io.StringIO("name,start,end\na,0,1"), {}, "name, low and high"),
    ],
)
def test_bad_factors(factors, options, message):
    with pytest.raises(ValueError, match=message):
        wd.run_sheet(factors, **options)


@pytest.mark.filterwarnings("ignore:the stream. The text", "ignore:.*not estimable")
def test_factor_tables_in_any_dress():
    expected = (
        wd.Factor("dose", 0.5, 8, unit="µg", scale="log"),
        wd.Factor("speed", values=["slow", "mid", "fast"]),
        wd.Factor("time", values=[1.5, 2, 5]),
    )
    plain = "name,low,high,unit,scale,values\ndose,0.5,8,µg,log\n"
    plain += "speed,,,,,slow;mid;fast\ntime,,,,,1.5;2;5\n"
    german = "Faktoren\nName;Low;High;Unit;Scale;Values\ndose;0,5;8;µg;LOG;\n"
    german += 'speed;;;;;slow, mid, fast\ntime;;;;;"1,5;2;5"'
    for table in (
        io.StringIO(plain),
        io.BytesIO(german.encode("cp1252")),
        pandas.read_csv(io.StringIO(plain)),
    ):
        assert wd.run_sheet(table).factors == expected


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_text_stays_text_and_numbers_survive(suffix, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    factors = {"=A1": (-7, -3), "@b": (1e-9, 5e-9), "c, d": (40.1, 40.5)}
    sheet, path = wd.run_sheet(factors, seed=0), tmp_path / f"s.{suffix}"
    sheet.save(path)
    design = wd.read_design(path)
    assert list(design.names) == list(factors)
    assert design.matrix.tolist() == [list(row[2:5]) for row in sheet.rows]
    if suffix == "xlsx":
        cell = openpyxl.load_workbook(path).active["C1"]
        assert (cell.value, cell.data_type) == ("=A1", "s")
    else:
        assert "'=A1" in path.read_text()
    with pytest.raises(FileExistsError):
        sheet.save(path)


@pytest.mark.parametrize(
    "options", [{}, {"levels": 7, "blocks": 7, "replicates": 2}, {"levels": 8, "centre_points": 3}]
)
def test_fit_agrees_with_statsmodels(options, random):
    sm = pytest.importorskip("statsmodels.api")
    frame, q = filled(random, **options).sample(frac=1, random_state=0), options.get("levels", 5)
    places = np.array(
        [
            (frame["heat"] - 20) / 60,
            np.log10(frame["dose"] / 0.1) / 3,
            (frame["offset"] + 0.3) / 0.6,
        ]
    )
    x = np.rint(2 * places * (q - 1)) / 2 - (q - 1) / 2
    p1, p2 = (
        x / np.sqrt((q * q - 1) / 12),
        (x**2 - (q * q - 1) / 12) / np.sqrt((q * q - 1) * (q * q - 4) / 180),
    )
    dummies = pandas.get_dummies(frame.get("block", frame["heat"] * 0)).to_numpy(float)
    products = [a * b for a, b in itertools.combinations(p1, 2)]
    matrix = np.column_stack(
        [np.ones(len(frame)), *p1, *p2, *products, dummies[:, :-1] - dummies[:, -1:]]
    )
    theirs, ours = sm.OLS(frame["response"].to_numpy(), matrix).fit(), wd.fit(frame, "response")
    assert ours.scales == {"heat": "linear", "dose": "log", "offset": "linear"}
    for mine, reference in [
        (ours.coefficients, theirs.params),
        (ours.standard_errors, theirs.bse),
        (ours.t_values, theirs.tvalues),
        (ours.p_values, theirs.pvalues),
        ([ours.r_squared, ours.adjusted_r_squared], [theirs.rsquared, theirs.rsquared_adj]),
    ]:
        assert mine == pytest.approx(reference, rel=1e-7)
    if options:
        cells = pandas.get_dummies(frame.groupby(list(FACTORS)).ngroup()).to_numpy(float)
        f_value, p_value, df = (
            sm.OLS(frame["response"].to_numpy(), cells).fit().compare_f_test(theirs)
        )
        assert ours.lack_of_fit[:3] == pytest.approx((f_value, p_value, df))
    else:
        assert ours.lack_of_fit is None
        assert ours.prediction_errors(frame) == pytest.approx(theirs.get_prediction().se_mean)


def test_stationary_point_and_predictions(random):
    frame = filled(random, noise=0, levels=7)
    result = wd.fit(frame, "response")
    point = result.stationary_point
    assert (point.kind, point.inside) == ("maximum", True)
    assert point.response == pytest.approx(90)
    assert point.location == pytest.approx({"heat": 60, "dose": 5, "offset": 0.1}, rel=1e-4)
    new = {"heat": [33, 71], "dose": [0.7, 42], "offset": [0, 0.2]}
    assert (
        result.predict(new)
        == pytest.approx(truth(new))
        == result.predict(np.array(list(new.values())).T)
    )
    with pytest.warns(wd.DesignWarning, match="extrapolates beyond the range of heat"):
        result.predict(new | {"heat": 200})
    u, w = (frame["heat"] - 200) / 30, frame["offset"]
    for response, kind in [
        (-frame["response"], "minimum"),
        (frame["response"] + 20 * u**2, "saddle"),
        (u**2 + w, "ridge"),
    ]:
        point = wd.fit(frame.assign(response=response), "response").stationary_point
        assert (point.kind, point.inside) == (kind, kind == "minimum")


def test_uneven_values_are_fitted_where_they_are():
    table = wd.run_sheet({"a": [0, 1, 10], "b": (0, 1)}, seed=0).to_dict()
    table["response"] = [
        (a - 4) ** 2 + (b - 0.3) ** 2 for a, b in zip(table["a"], table["b"], strict=True)
    ]
    assert wd.fit(table).stationary_point.location == pytest.approx({"a": 4, "b": 0.3})


@pytest.mark.filterwarnings("ignore:Some terms are strongly correlated")
def test_an_inestimable_model_names_the_way_out(random):
    with pytest.warns(wd.DesignWarning, match="not estimable: mirror symmetry"):
        frame = wd.run_sheet(dict.fromkeys("abcde", (0, 1)), 5).to_frame()
    frame["response"] = random.normal(size=25)
    with pytest.raises(ValueError, match=r"aliased terms are .*a\*b.*estimable is pure-quadratic"):
        wd.fit(frame)
    assert len(wd.fit(frame, model="pure-quadratic").terms) == 11
    assert wd.fit(frame, model="linear").stationary_point is None
    assert wd.fit(frame, terms=["a", "b*a", "c^2"]).terms == ["intercept", "a", "a*b", "c^2"]


def test_missing_and_other_responses(random):
    frame = filled(random).assign(purity=random.random(25))
    complete = wd.fit(frame.drop(index=[2, 9]))
    frame.loc[[2, 9], "response"] = np.nan
    with pytest.warns(wd.DesignWarning, match="missing on rows 3 and 10"):
        result = wd.fit(frame)
    assert result.missing == [3, 10]
    assert result.left_out["purity"] == "a response"
    assert result.coefficients == pytest.approx(complete.coefficients)
    with pytest.raises(wd.FormatError, match="line 2: column response has 'failed'"):
        wd.fit(io.StringIO("a,response\n1,failed\n2,3\n3,4\n4,5\n5,6"))


def test_text_factors_keep_their_order(tmp_path):
    factors = {"speed": ["slow", "mid", "fast"], "b": (0, 1)}
    frame = wd.run_sheet(factors, replicates=2).to_frame()
    frame["response"] = 2.0 * frame["speed"].cat.codes + frame["b"]
    frame.to_csv(tmp_path / "r.csv", index=False)
    for result in (wd.fit(frame), wd.fit(tmp_path / "r.csv", factors=factors)):
        assert result.predict({"speed": ["fast", "mid"], "b": 0}) == pytest.approx([4, 2])
    with pytest.raises(wd.FormatError, match="factors="):
        wd.fit(tmp_path / "r.csv")


def test_sheet_format_1_still_opens():
    pytest.importorskip("openpyxl")
    result = wd.fit(DATA / "format1" / "sheet.csv")
    assert result.scales == {"=heat": "linear", "dose": "log"}
    assert len(result.terms) == 10
    assert result.r_squared == pytest.approx(1)
    stored = [wd.read_design(DATA / "format1" / f"sheet.{suffix}") for suffix in ("csv", "xlsx")]
    assert (stored[0].matrix == stored[1].matrix).all()
    assert stored[1].shape == (30, 2)


def test_each_factor_has_its_own_levels(random):
    table = "name,low,high,levels,values\nheat,20,80,,\ntime,1,3,3,\nflow,,,,1;2\nmix,0,3,4,\n"
    frame = wd.run_sheet(io.StringIO(table), runs=30).to_frame()
    assert frame.nunique()[["heat", "time", "flow", "mix"]].tolist() == [5, 3, 2, 4]
    frame["response"] = frame["heat"] * frame["flow"] - (frame["mix"] - 1) ** 2
    assert wd.fit(frame).r_squared == pytest.approx(1)


@pytest.mark.parametrize(("runs", "blocks"), [(40, 4), (35, 3), (30, 2)])
def test_blocks_of_a_free_design_spare_the_slopes(runs, blocks):
    factors = dict.fromkeys("abcd", (-1, 1))
    sheet = wd.run_sheet(factors, 5, runs, blocks=blocks, replicates=2, centre_points=1)
    frame = sheet.to_frame()
    assert len(frame) == 2 * runs + blocks
    assert np.ptp(frame["block"].value_counts()) <= 4
    assert not frame.groupby("block")[list(factors)].sum().to_numpy().any()
    assert max(sheet.block_aliases.values()) < 0.2


def test_dealing_finds_the_best_blocks_of_a_small_case(random):
    terms = random.normal(size=(9, 4))
    terms -= terms.mean(axis=0)

    def between(blocks):
        return sum(
            (terms[blocks == b].sum(axis=0) ** 2).mean() / (blocks == b).sum() for b in (0, 1)
        )

    start = np.arange(9, dtype=np.intc) % 2
    dealt = deal(terms @ terms.T, start, 20_000, 1.0, 0, np.zeros(1, np.intc))
    splits = (np.isin(range(9), chosen) for chosen in itertools.combinations(range(9), 4))
    assert between(dealt) == pytest.approx(min(map(between, splits)))


def test_blocks_with_no_mirror_report_the_slopes_that_they_alias():
    sheet = wd.run_sheet(dict.fromkeys("abc", (0, 1)), [2, 3, 4], 21, blocks=3)
    frame = sheet.to_frame()
    share = frame.groupby("block")["a"].transform("mean").var() / frame["a"].var()
    assert sheet.block_aliases["a"] == pytest.approx(share)
