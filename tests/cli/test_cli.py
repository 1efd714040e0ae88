import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import COMMAND

import williams_doe as wd


def matrix_of(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


def test_design_then_evaluate(cli):
    done = cli("design --levels 11 --factors 8")
    assert (matrix_of(done.stdout) == wd.construct(11, 8).matrix).all()
    assert "β₃ = 0   β₄ = 1.30837" in done.stderr
    assert "is estimable" in done.stderr
    record = json.loads(cli("evaluate - --json", input=done.stdout).stdout)
    assert (record["runs"], record["factors"], record["strength"]) == (121, 8, 2)
    assert record["beta"] == pytest.approx([0, 0, 0, 1.308374], abs=1e-6)
    assert not record["left_out"]


def test_design_names_sizes_that_fit_the_model(cli):
    for size in ("--levels 5 --factors 5", "--levels 4 --factors 4"):
        done = cli(f"design {size} --json")
        assert "is not estimable" in done.stderr
        in_the_family = f"--runs {json.loads(done.stdout)['second_order']['next_runs']}"
        for flags in (done.stderr.rpartition(": use ")[2].rstrip(".\n"), in_the_family):
            larger = cli(f"design {size} --json --effort 0.2 {flags}")
            assert wd.second_order(json.loads(larger.stdout)["matrix"]).estimable


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "npy", "oa", "json"])
def test_output_formats_read_back(suffix, cli):
    pytest.importorskip("openpyxl")
    cli(f"design --levels 9 --factors 4 -o d.{suffix}")
    assert (wd.read_design(f"d.{suffix}").matrix == wd.construct(9, 4).matrix).all()


def test_nothing_is_overwritten_without_force(cli, tmp_path):
    (tmp_path / "kept.csv").write_text("name,low,high\na,0,1\n")
    for command in ("design --levels 5 --factors 3", "sheet kept.csv", "catalog export"):
        assert "--force" in cli(f"{command} -o kept.csv", status=1).stderr
    assert (tmp_path / "kept.csv").read_text().startswith("name")
    cli("sheet kept.csv -o kept.csv --force")
    assert (tmp_path / "kept.csv").read_text().startswith("run_order")


def test_side_by_side_with_a_plot(cli, tmp_path):
    pytest.importorskip("matplotlib")
    cli("design --levels 7 --factors 5 -o [a].csv")
    done = cli("lhd --levels 7 --factors 5 --bounds -5:5 -o b.csv --json")
    assert json.loads(done.stdout)["orthogonal"]
    assert np.ptp(wd.read_design("b.csv")) < 10
    table = cli("evaluate [a].csv b.csv --plot p.png").stdout
    assert all(word in table for word in ("[a].csv", "b.csv", "MaxPro", "discrepancy", "Mm_5"))
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_slow_measures_are_left_out_and_named():
    record = wd.evaluate(wd.construct(47, 30, 47**3, method="sequential")).to_dict()
    assert record["beta"][:3] == [0, 0, 0]
    assert record["gwlp"] is None
    assert {"GWLP", "maximin distance", "Mm_s for s = 1-30"} <= set(record["left_out"])


def test_improve(cli, tmp_path):
    np.savetxt(tmp_path / "l9.txt", wd.construct(3, 4, family="regular").matrix + 1, "%d")
    done = cli("improve l9.txt")
    assert "before" in done.stderr
    assert "complete" in done.stderr
    assert matrix_of(done.stdout).min() == 1
    assert wd.beta_pattern(matrix_of(done.stdout))[2] == 0


def test_catalog_commands(cli):
    assert (
        "Skipped 8, 9 and 10 levels"
        in cli("catalog build c.db --levels 5,7-11 --factors 3-4").stderr
    )
    listed = json.loads(cli("catalog list c.db --levels 7-11 --json").stdout)
    assert [(e["levels"], e["runs"], e["factors"]) for e in listed] == [
        (7, 49, 3),
        (7, 49, 4),
        (11, 121, 3),
        (11, 121, 4),
    ]
    shown = matrix_of(cli("catalog show c.db --levels 11 --factors 4").stdout)
    assert wd.beta_pattern(shown)[3] == pytest.approx(listed[-1]["beta4"])
    assert "6 entries checked, 0 wrong" in cli("catalog verify c.db").stderr
    assert cli("catalog list --levels 5 --runs 25 --family williams").stdout.count("\n") == 6


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("design --levels 6 --factors 3 --family permuted", 1, "5 or 7"),
        ("design --levels 5", 2, "--factors"),
        ("design --levels 5,3 --factors 3", 1, "lists 2 counts"),
        ("lhd --factors 3", 2, "--runs"),
        ("design --levels x --factors 3", 2, "not a valid integer"),
        ("design --levels 5 --factors 3 -o nowhere/d.csv", 1, "no folder"),
        ("evaluate absent.csv", 1, "absent.csv: No such file"),
        ("catalog list absent.db", 1, "absent.db: No such file"),
        ("catalog build c.db --levels 7-5", 2, "rising range"),
        ("catalog build c.db --levels 6", 1, "nothing to build"),
    ],
)
def test_errors_are_short(command, status, message, cli, tmp_path):
    assert message in cli(command, status=status).stderr
    assert not list(tmp_path.iterdir())


def test_help_and_version(cli):
    assert wd.__version__ in cli("--version").stdout
    for command in (
        "",
        "design",
        "evaluate",
        "improve",
        "lhd",
        "sheet",
        "fit",
        "catalog",
        "catalog build",
    ):
        assert "Example" in cli(f"{command} --help").stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and file size limits")
def test_full_disk_and_closed_pipe(cli, tmp_path):
    import resource

    with open("/dev/full", "w") as full:
        assert (
            cli("design --levels 5 --factors 3", stdout=full, status=1).stderr
            == "Error: No space left on device.\n"
        )
    small = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))}
    assert (
        "d.csv: File too large"
        in cli("design --levels 11 --factors 8 -o d.csv", status=1, **small).stderr
    )
    assert not list(tmp_path.iterdir())
    reader, writer = os.pipe()
    os.close(reader)
    assert (
        cli("design --levels 31 --factors 8", stdout=writer, status=1).stderr
        == "Error: Broken pipe.\n"
    )
    os.close(writer)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")
def test_progress_shows_at_a_terminal():
    ours, theirs = os.openpty()
    arguments = "design --levels 31 --factors 20 --method exact --time-limit 2 --effort 50"
    with subprocess.Popen(
        COMMAND + arguments.split(),
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ):
        os.close(theirs)
        screen = b""
        while b"second-order model" not in screen:
            screen += os.read(ours, 4096)
    os.close(ours)
    assert b"Improving generators" in screen


@pytest.mark.parametrize(
    ("change", "message"),
    [({"optimal": True}, "marked optimal"), ({"beta": [0, 0, 0, 0.1]}, "stored β values")],
)
def test_show_does_not_repeat_a_false_entry(cli, tmp_path, change, message):
    catalog = wd.Catalog(tmp_path / "mine.sqlite")
    catalog.build(11, 7)
    catalog.export(path := tmp_path / "mine.json")
    export = json.loads(path.read_text())
    export["entries"][0] |= change
    path.write_text(json.dumps(export))
    assert message in cli("catalog show mine.json --levels 11 --factors 7", status=1).stderr


def test_a_table_cannot_record_a_category(cli):
    request = "design --levels 3,3,3 --nominal 3 --effort 0.05 -o"
    assert "give --nominal x3" in cli(request, "design.csv").stderr
    assert "give --nominal" not in cli(request, "design.json").stderr
    assert "Nominal factors: x3" in cli("evaluate design.json").stderr


@pytest.mark.parametrize(("runs", "aliased"), [(8, True), (16, False)])
def test_a_sheet_says_when_slopes_are_aliased(runs, aliased, cli, tmp_path):
    (tmp_path / "f.csv").write_text("name,low,high\n" + "".join(f"{n},0,1\n" for n in "abcdef"))
    said = cli(f"sheet f.csv --levels 2 --runs {runs}").stderr
    assert ("Main effects are not clear" in said) == aliased
