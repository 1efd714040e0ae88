"""The documented commands and the examples all run."""

import doctest
import os
import re
import shutil
import subprocess
import sys
import sysconfig

import pytest
from conftest import ROOT

import williams_doe as wd


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [str(p.relative_to(ROOT)) for p in sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("*.md")])],
)
def test_python_sessions_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        "".join(blocks(page, "pycon")), {"wd": wd}, page, page, 0
    )
    assert not doctest.DocTestRunner().run(test).failed
    for target in re.findall(r"\]\((?!http)([^)#]+)", (ROOT / page).read_text(encoding="utf-8")):
        assert (ROOT / page).parent.joinpath(target).exists(), target


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_tutorial(tmp_path):
    """Each command runs, and prints the lines that the page shows."""
    pytest.importorskip("matplotlib")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    steps = "".join(blocks("docs/tutorial.md", "console")).split("$ ")[1:]
    assert len(steps) >= 5
    for step in steps:
        command, *shown = step.splitlines()
        done = subprocess.run(
            command,
            shell=True,
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            check=True,
        )
        printed = " ".join((done.stdout + done.stderr).decode().split())
        assert all(" ".join(line.split()) in printed for line in shown if line != "..."), printed


@pytest.mark.slow
def test_paper_script(tmp_path):
    pytest.importorskip("matplotlib")
    script = [sys.executable, "-X", "utf8", ROOT / "examples" / "paper.py", tmp_path / "figure.png"]
    printed = subprocess.check_output(script, encoding="utf-8")
    assert all(f"Table {number}" in printed for number in range(1, 6))
    assert "14.4426" in printed
    assert "rank 9 of 10" in printed
    assert (tmp_path / "figure.png").exists()


def test_one_version_everywhere():
    assert f"version: {wd.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"## {wd.__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
