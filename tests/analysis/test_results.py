"""Other people's results, in files and in memory."""

import io
import json

import numpy as np
import pytest
from conftest import DATA

import williams_doe as wd

pandas = pytest.importorskip("pandas")
CASES = DATA / "cases"
PLAIN = pandas.read_csv(CASES / "ccd_plain.csv")
CCD_FACTORS = {"heat": (50, 70), "soak": (25, 35)}


def assert_as_plain(result):
    assert result.residual_df == 7
    assert result.stationary_point.response == pytest.approx(70.670, abs=1e-3)
    assert list(result.stationary_point.location.values()) == pytest.approx(
        [63.004, 28.670], abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "r_squared", "heat", "dose"),
    [
        ("confirmation_run", 0.9898, 59.151, 5.463),
        ("corrected_setting", 0.9894, 59.121, 5.471),
        ("day_after", 0.9893, 59.149, 5.454),
    ],
)
def test_our_edited_sheets_with_no_plan(name, r_squared, heat, dose):
    result = wd.fit(CASES / f"own_sheet_{name}.csv", "gloss")
    assert result.r_squared == pytest.approx(r_squared, abs=1e-4)
    assert result.stationary_point.location == pytest.approx({"heat": heat, "dose": dose}, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["ccd_plain", "units_row", "units_as_header", "point_type", "side_table"]
)
def test_clean_layouts_give_no_warning(name):
    assert_as_plain(wd.fit(CASES / f"{name}.csv", "gloss"))


@pytest.mark.parametrize(
    ("name", "column"), [("second_response", "haze"), ("coded_and_real", "c.")]
)
def test_other_columns_are_left_out_with_a_warning(name, column):
    with pytest.warns(wd.DesignWarning, match=f"column {column} was left out.*columns="):
        assert_as_plain(wd.fit(CASES / f"{name}.csv", "gloss"))


def test_a_second_response_before_the_first():
    frame = pandas.read_csv(CASES / "second_response.csv")[["heat", "soak", "haze", "gloss"]]
    with pytest.warns(wd.DesignWarning, match="column haze was left out"):
        assert_as_plain(wd.fit(frame, "gloss"))


def test_one_factor_in_two_units_is_an_error():
    with pytest.raises(wd.FormatError, match="fahrenheit and heat hold the same factor"):
        wd.fit({"fahrenheit": PLAIN["heat"] * 1.8 + 32, **PLAIN}, "gloss")


@pytest.mark.parametrize("heading", ["WP", "oven load"])
def test_whole_plots_are_no_factor(heading):
    frame = pandas.read_csv(CASES / "whole_plot.csv").rename(columns={"WP": heading})
    with pytest.warns(wd.DesignWarning, match=f'plots="{heading}"'):
        assert wd.fit(frame, "gloss", model="linear").terms == ["intercept", "oven", "dose"]


def test_factors_that_look_like_something_else():
    assert wd.fit(CASES / "factor_named_exp.csv", "contrast").r_squared == pytest.approx(
        0.9944, 1e-4
    )
    custom = CASES / "last_factor_custom.csv"
    with pytest.warns(wd.DesignWarning, match=r'scales=\{"dose": "log"\} or "linear"'):
        wd.fit(custom, "gloss")
    assert wd.fit(custom, "gloss", scales={"dose": "linear"}).r_squared == pytest.approx(
        0.9926, 1e-4
    )


@pytest.mark.parametrize("form", ["{}%", "{} ± 0.6", "{}+/-1.2a", "{} (0.3)", "{}ab"])
def test_decorated_numbers(form):
    text = PLAIN.assign(gloss=PLAIN["gloss"].map(form.format)).to_csv(index=False)
    result = wd.fit(io.StringIO(text), "gloss")
    assert_as_plain(result)
    assert any(note.startswith("In gloss") for note in result.notes)


def test_workbooks_with_covers_hidden_sheets_and_formulas(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book, path = openpyxl.Workbook(), tmp_path / "w.xlsx"
    book.active["A1"] = "Coating trial"
    for title, scale in (("old", 2), ("data", 1)):
        page = book.create_sheet(title)
        for row in [list(PLAIN), *(PLAIN.to_numpy() * scale).tolist()]:
            page.append(row)
    book["old"].sheet_state, page["XFD1"].number_format = "hidden", "0.0"
    book.save(path)
    assert_as_plain(wd.fit(path, "gloss"))
    page["A3"] = "=25*2"
    book.save(path)
    with pytest.raises(wd.FormatError, match="line 3: column heat holds formulas"):
        wd.fit(path, "gloss")


def test_known_and_stated_orders(cli):
    assert wd.fit(CASES / "low_mid_high.csv", "gloss").stationary_point.location["stir"] == "Medium"
    done = cli(
        "fit --response gloss --order solvent=hexane,acetone,water,ethanol", CASES / "nominal4.csv"
    )
    assert "depends on that order" in done.stderr


def test_a_stationary_point_is_the_prediction_there():
    result = wd.fit(CASES / "low_mid_high.csv", "gloss")
    point = result.stationary_point
    assert point.response == pytest.approx(result.predict(point.location)[0])
    assert wd.fit(CASES / "plus_minus.csv", "gloss").stationary_point is None


@pytest.mark.parametrize("decimals", [2, 3, 4, 9])
def test_singular_to_within_rounding(decimals):
    frame = pandas.read_csv(CASES / "ccd_no_centre_results.csv").round(decimals)
    with pytest.raises(ValueError, match=r"not estimable.*rank 5"):
        wd.fit(frame, "gloss")
    assert wd.second_order(frame[["a", "b"]]).rank == 5


def test_poor_conditioning_is_warned_of():
    frame = pandas.read_csv(CASES / "ccd_no_centre_results.csv").round(0).astype(float)
    frame[4:] *= 1.45
    with pytest.warns(wd.DesignWarning, match="poorly conditioned"):
        assert 0 <= wd.fit(frame, "gloss").r_squared <= 1


def test_a_composite_design_keeps_its_star_and_its_blocks():
    design = wd.read_design(CASES / "ccd_blocked.csv")
    frame = wd.run_sheet(CCD_FACTORS, design=design).to_frame()
    assert sorted(set(frame["heat"])) == pytest.approx([50, 52.928, 60, 67.072, 70], abs=1e-3)
    assert frame.sort_values("std_order")["block"].tolist() == list(map(int, design.blocks))
    x = design.matrix / np.std([-1.414, -1, 0, 1, 1.414])
    blocks = 1 - 2.0 * (np.array(design.blocks) == "2")
    terms = np.column_stack([np.ones(12), x, x**2, x.prod(axis=1), blocks])
    assert wd.second_order(design).variances[1] == pytest.approx(
        np.linalg.inv(terms.T @ terms)[1, 1]
    )


def test_improve_keeps_other_columns_and_warns(cli):
    done = cli("improve", CASES / "ccd_blocked.csv")
    assert "out of the design's region" in done.stderr
    assert pandas.read_csv(io.StringIO(done.stdout))["Block"].tolist() == [1] * 4 + [2] * 4 + [
        1,
        1,
        2,
        2,
    ]


def test_evaluate_uses_the_real_spacing(cli):
    record = json.loads(cli("evaluate --json", CASES / "ccd_no_centre.csv").stdout)
    assert record["second_order"]["estimable"] is False


@pytest.mark.parametrize(
    "table",
    [
        "Factor,Min,Max\nheat,50,70\nsoak,20,40",
        "Variable;Lower;Centre;Upper\nheat;50;60;70\nsoak;20;30;40",
        "Parameter,Range\nheat,50-70\nsoak,20 to 40",
        "Factor,Level 1,Level 2,Level 3\nheat,50,60,70\nsoak,20,30,40",
        "Factor,-1,0,+1\nheat,50,60,70\nsoak,20,30,40",
        "Factor,Levels,,\n,-1,0,1\nheat,50,60,70\nsoak,20,30,40",
        "name,levels\nheat,50;60;70\nsoak,20;30;40",
        "heat,soak\n50,20\n60,30\n70,40",
        ",heat,soak\nlow,50,20\nhigh,70,40",
    ],
)
def test_factor_table_layouts(table):
    columns = wd.run_sheet(io.StringIO(table), 3).to_dict()
    assert (set(columns["heat"]), set(columns["soak"])) == ({50, 60, 70}, {20, 30, 40})


def test_short_cyrillic_names():
    with pytest.warns(wd.DesignWarning, match="cp1251"):
        sheet = wd.run_sheet(io.BytesIO("name,low,high\nНагрев,20,80\nДоза,1,5".encode("cp1251")))
    assert sheet.columns[2:4] == ("Нагрев", "Доза")


def test_a_masked_response_is_missing():
    masked = np.ma.array(PLAIN["gloss"].to_numpy(), mask=np.arange(13) == 8)
    with pytest.warns(wd.DesignWarning, match="missing on row 9"):
        assert len(wd.fit({**PLAIN, "gloss": masked}, "gloss").fitted) == 12


def test_series_are_matched_by_index():
    assert_as_plain(wd.fit({**PLAIN, "gloss": PLAIN["gloss"][::-1]}, "gloss"))
    with pytest.raises(ValueError, match="different indexes"):
        wd.fit({**PLAIN, "gloss": PLAIN["gloss"].set_axis(range(1, 14))}, "gloss")


def test_numbers_as_column_names():
    assert_as_plain(wd.fit(pandas.DataFrame(PLAIN.to_numpy()), 2))


def test_polars_frames():
    polars = pytest.importorskip("polars")
    result = wd.fit(polars.DataFrame(PLAIN.to_dict("list")), "gloss")
    assert_as_plain(result)
    turned = polars.DataFrame({"soak": [28.0], "heat": [63.0]})
    assert result.predict(turned) == result.predict({"heat": 63, "soak": 28})


def test_a_categorical_in_a_dict():
    table = dict(pandas.read_csv(CASES / "nominal4.csv"))
    order = ["hexane", "acetone", "water", "ethanol"]
    table["solvent"] = pandas.Categorical(table["solvent"], order, ordered=True)
    assert wd.fit(table, "gloss").r_squared > 0.95


def test_arrays_as_values():
    values = [np.array([1, 2, 4]), np.array(["x", "y", "z"])]
    factors = [wd.Factor(name, values=v) for name, v in zip("ab", values, strict=True)]
    for given in (
        dict(zip("ab", values, strict=True)),
        pandas.DataFrame({"name": ["a", "b"], "values": values}),
    ):
        assert list(wd.run_sheet(given).factors) == factors


def test_a_design_as_a_frame():
    design = wd.construct(5, 3)
    assert (pandas.DataFrame(design).to_numpy() == design.matrix).all()


@pytest.mark.parametrize("rows", ["Mean,60,30,66\nSD,8,4,4", "Median,60,30,66.9", ",60,30,65.65"])
def test_summary_rows_are_no_runs(rows):
    with pytest.raises(wd.FormatError, match="line 15: this is a summary"):
        wd.fit(io.StringIO(PLAIN.to_csv(index_label="run") + rows), "gloss")


def test_blocks_under_other_names():
    halves = [1, 1, 1, 1, 2, 2, 2, 2, 1, 1, 1, 2, 2]
    assert "block 1" in wd.fit({"Block No.": halves, **PLAIN}, "gloss").terms
    with pytest.warns(wd.DesignWarning, match='column Day.*block="Day"'):
        wd.fit({"Day": halves, **PLAIN}, "gloss", model="linear")


def test_a_score_that_looks_balanced_is_warned_of():
    table = {**PLAIN[["heat", "soak"]], "taste": [1, 2, 1, 2, 3, 1, 2, 1, 3, 2, 1, 2, 3]}
    with pytest.warns(wd.DesignWarning, match="column taste"):
        wd.fit(table | {"gloss": PLAIN["gloss"]}, "gloss", terms=["heat"])


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"scales": {"gloss": "log"}}, "gloss is a response, and was fitted as it is"),
        ({"scales": {"gloss": "log"}, "factors": CCD_FACTORS}, "was fitted as it is"),
        ({"nominal": ["gloss"]}, "gloss is a response, so what was stated"),
        ({"sheet": "runs"}, "is not a workbook, so sheet= was ignored"),
        ({"heredity": False}, "Heredity was ignored"),
    ],
)
def test_what_cannot_be_followed_is_warned_of(stated, message):
    with pytest.warns(wd.DesignWarning, match=message):
        assert_as_plain(wd.fit(CASES / "ccd_plain.csv", "gloss", **stated))


def test_labels_have_no_log_scale():
    with pytest.warns(wd.DesignWarning) as caught:
        wd.fit(PLAIN, "gloss", model="linear", nominal=["heat"], scales={"heat": "log"})
    assert any("heat are taken as labels" in str(warning.message) for warning in caught)


def test_a_nominal_column_outside_the_plan(random):
    frame = wd.run_sheet({"a": (0, 1), "b": (0, 1)}, seed=0).to_frame()
    frame["response"], frame["oven"] = random.random(len(frame)), random.choice(2, len(frame))
    with pytest.warns(wd.DesignWarning, match="oven was not taken as a factor.*columns="):
        wd.fit(frame, nominal=["oven"])
    assert list(wd.fit(frame, nominal=["oven"], columns=["a", "b"]).scales) == ["a", "b"]


def test_a_factor_on_both_scales(cli):
    said = cli("fit --response gloss --log heat --linear heat", CASES / "ccd_plain.csv").stderr
    assert "--log and --linear both name heat" in said


@pytest.fixture
def workbook(tmp_path):
    """One response is text with a decimal comma, and the rest are numbers."""
    book = pytest.importorskip("openpyxl").Workbook()
    rows = PLAIN[["heat", "soak", "gloss"]].to_numpy().tolist()
    rows[0][2] = str(rows[0][2]).replace(".", ",")
    for row in [["heat", "soak", "gloss"], *rows]:
        book.active.append(row)
    book.create_sheet("Notes").append(["The oven was new."])
    book.save(tmp_path / "r.xlsx")
    return tmp_path / "r.xlsx"


@pytest.mark.parametrize("decimal", [",", None])
def test_a_decimal_comma_leaves_the_numbers_of_a_workbook_alone(workbook, decimal):
    assert_as_plain(wd.fit(workbook, "gloss", decimal=decimal))


def test_numeric_cells_do_not_make_a_comma_mark_thousands(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["dose", "response"], [0.5, "5,125"], [1, "6,125"], [1.5, "7,125"]]:
        book.active.append(row)
    book.save(tmp_path / "r.xlsx")
    with pytest.raises(wd.FormatError, match="decimals or thousands"):
        wd.fit(tmp_path / "r.xlsx", model="linear")
    result = wd.fit(tmp_path / "r.xlsx", model="linear", decimal=",")
    assert result.equation == pytest.approx({"intercept": 4.125, "dose": 2})


@pytest.mark.parametrize("read", [wd.fit, wd.RunSheet.load])
def test_a_log_series_that_lost_a_level(read):
    table = {"dose": [1, 10, 1000] * 2, "response": [1.1, 2.3, 2.9, 1.2, 2.1, 3.3]}
    with pytest.warns(wd.DesignWarning, match="geometric series with a gap"):
        read(table)


def test_augment_keeps_other_worksheets_or_says_so(workbook, cli):
    said = cli("augment r.xlsx --decimal , --response gloss -o r.csv").stderr
    assert "does not keep the worksheet Notes" in said
    cli("augment r.xlsx --decimal , --response gloss -o r.xlsx --force")
    assert "Notes" in pytest.importorskip("openpyxl").load_workbook(workbook).sheetnames


@pytest.mark.parametrize(
    ("doses", "stated", "message"),
    [
        ([1, 10, -1, 100], {"scales": {"dose": "log"}}, "row 3.*above 0"),
        (["5 nM", "50 nM", "1 mM", "5 mM"], {"columns": ["dose"]}, "mixes the units mM and nM"),
    ],
)
def test_doses_that_cannot_be_fitted(doses, stated, message):
    with pytest.raises(ValueError, match=message):
        wd.fit({"dose": doses, "response": [1.1, 2.3, 2.9, 4.2]}, **stated)


def test_the_equation_gives_the_codes_of_ordered_text():
    table = {"speed": ["slow", "medium", "fast"] * 2, "response": [1.1, 2.3, 2.9, 1.2, 2.1, 3.3]}
    assert "speed is 0 for slow, 1 for medium and 2 for fast" in str(wd.fit(table))


def test_the_report_has_the_predictions_asked_for(cli, tmp_path):
    at = f"heat={PLAIN['heat'].median():g},soak={PLAIN['soak'].median():g}"
    cli(f"fit --response gloss --at {at} --report r.html", CASES / "ccd_plain.csv")
    assert "At heat = " in (tmp_path / "r.html").read_text(encoding="utf-8")
