"""No command loses a file or a result, wherever its output is sent."""

import os
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import raterlens as rl

CASES = Path(__file__).parents[1] / "cases"
STUDY = "a,b,c\n" + "1,1,1\n0,0,0\n" * 20 + "1,0,1\n0,1,1\n0,0,1\n1,0,0\n1,1,0\n"
LABELS = "labels in.csv --method map"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(STUDY)


def shell(line):
    command = f"{sys.executable} -c 'from raterlens.cli.app import main; main()' {line}"
    return subprocess.run(command, shell=True, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("report in.csv -o", "other.csv"),
        ("demo -o", "other.csv"),
        ("accuracy in.csv --save", "other.xlsx"),
        ("accuracy in.csv --save", "ratings"),
        ("tests in.csv --export", "other.sav"),
        ("labels in.csv --scores", "fit.nc"),
        ("roc in.csv --plot", "other.csv"),
        ("plan --auc 0.8 --width 0.1 --export", "paper.odt"),
    ],
)
def test_a_file_of_another_kind_is_not_replaced(cli, monkeypatch, flags, name):
    monkeypatch.setattr("raterlens.inference.fitting.fit_quietly", None)
    Path(name).write_text("mine")
    result = cli(*flags.split(), name)
    assert (result.status, Path(name).read_text()) == (2, "mine")
    assert "end its name with" in result.err


def test_python_refuses_them_too():
    Path("other.xlsx").write_text("mine")
    ratings = rl.read_ratings("in.csv")
    fit = rl.fit(rl.LabelModel(), ratings, "map", progress=False)
    for write in (fit.save, lambda path: rl.write_report(fit, path)):
        with pytest.raises(rl.InputError, match="end its name with"):
            write("other.xlsx")
    assert Path("other.xlsx").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--save", "x" * 300 + ".nc"], "too long"),
        (["--scores", "x" * 300 + "/s.csv"], "too long"),
        (["--priors", "deep.toml"], "too deeply"),
        (["--draws", 10**12], "the limit is 100,000"),
        (["--chains", 10**6], "the limit is 64"),
        (["--draws", 10**5, "--chains", 64], "would not fit in memory"),
        (["--method", "map", "--bootstrap", 10**30], "the limit is"),
    ],
)
def test_absurd_requests_are_refused(cli, flags, cause):
    Path("deep.toml").write_text("prevalence = " + "[" * 5000 + "]" * 5000)
    result = cli("tests", "in.csv", *flags)
    assert result.status == 2
    assert cause in result.err


def test_standard_input_is_not_overwritten():
    result = shell("accuracy - --scores in.csv < in.csv")
    assert (result.returncode, Path("in.csv").read_text()) == (2, STUDY)
    assert "being read" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("stderr", ["2>&-", "2>/dev/full"])
def test_a_fit_is_saved_though_standard_error_is_lost(stderr):
    result = shell(f"{LABELS} --save fit.nc {stderr}")
    assert result.returncode == 0
    assert "Raters, best first" in result.stdout
    assert len(rl.load("fit.nc").subjects()) == 45


@pytest.mark.slow
@pytest.mark.parametrize("onwards", ["> out.txt", "| cat > out.txt"])
def test_scores_on_standard_output_follow_the_results(onwards):
    assert shell(f"{LABELS} --scores /dev/stdout {onwards}").returncode == 0
    results, scores = Path("out.txt").read_text().split("subject,class,")
    assert "Raters, best first" in results
    assert len(scores.splitlines()) == 46


@pytest.mark.slow
@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error_and_the_files_are_still_written():
    result = shell(f"{LABELS} --scores s.csv > /dev/full")
    assert result.returncode == 2
    assert result.stderr.endswith("Cannot write to standard output: No space left on device.\n")
    assert len(pd.read_csv("s.csv")) == 45


def test_odd_names_are_shown_as_text(cli, recwarn):
    warnings.simplefilter("always", UserWarning)
    files = "--plot", "a.png", "--export", "e.csv", "--scores", "s.csv", "--save", "fit.nc"
    result = cli("accuracy", CASES / "odd-names.csv", "--method", "map", *files)
    assert result.status == 0
    assert not [w for w in recwarn if "Glyph" in str(w.message)]
    assert max(map(len, result.out.splitlines()[2:])) < 130
    rl.write_report(rl.load("fit.nc"), "page.html", progress=False)
    for name in ("e.csv", "s.csv", "page.html"):
        assert "\x1b" not in Path(name).read_text()
    for text in (result.out, Path("e.csv").read_text(), Path("page.html").read_text()):
        assert r"\x1b[31mEsc" in text
