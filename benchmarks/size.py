"""Whole commands on the largest studies, and on none."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import raterlens as rl
from benchmarks import studies
from benchmarks.timing import CONTENDERS, RATERLENS, Row, Skipped, repeated, warm_up

_SAME_ERROR = 0.01
_SAME_PREVALENCE = 0.02


def crowd(study: Path | None, python: str, folder: Path) -> Iterator[Row]:
    """`study` has the columns item, rater, rating and truth; `python` has crowd-kit."""
    if study is None:
        raise Skipped("the AdultContent2 labels were not given")
    if subprocess.run([python, "-c", "import crowdkit"], capture_output=True).returncode:
        raise Skipped("crowd-kit is not installed")
    model = ["--subject-effect", "none", "--rater-effect", "free", "--method", "map"]
    paths = folder / "ours.csv", folder / "theirs.csv"
    ours = repeated(
        RATERLENS, "staging", study, "--levels", "G,P,R,X", *model, "--scores", paths[0]
    )
    theirs = repeated(python, CONTENDERS / "crowd_kit.py", study, paths[1])
    truth = pd.read_csv(study).groupby("item")["truth"].first().dropna()
    errors = [(pd.read_csv(p, index_col=0)["class"][truth.index] != truth).mean() for p in paths]
    answer = f"{errors[0]:.1%} of {len(truth)} wrong, against {errors[1]:.1%}"
    work = "A crowd of 825, `map`, whole command"
    agrees = errors[0] < errors[1] + _SAME_ERROR
    yield Row(work, ours.seconds, None, "s", "crowd-kit", theirs.seconds, answer, agrees)
    yield Row("The same", ours.seconds, 20)


def million(folder: Path) -> Iterator[Row]:
    files = [studies.long_file(studies.slides(n), folder / f"{n}.csv") for n in (10**4, 10**5)]
    warm_up()
    tenth, whole = (repeated(RATERLENS, "roc", file, "--method", "ml", "--json") for file in files)
    share = next(
        row["estimate"]
        for row in whole.json()["estimates"]
        if (row["quantity"], row.get("class")) == ("prevalence", "1")
    )
    answer, right = f"prevalence {share:.3f} for 0.3", abs(share - 0.3) < _SAME_PREVALENCE
    work = "A million ratings, `ml`, whole command"
    yield Row(work, whole.seconds, 120, answer=answer, agrees=right)
    yield Row("The same", whole.seconds, 12, "s", "a tenth of them", tenth.seconds)
    yield Row("Its peak memory", whole.gigabytes, 2, "GB")
    yield Row("The same", whole.gigabytes, 12, "GB", "a tenth of them", tenth.gigabytes)


def start_up(folder: Path) -> Iterator[Row]:
    study = studies.wide_file(rl.datasets.load("holmquist"), folder / "holmquist.csv")
    yield Row("`--help`", repeated(RATERLENS, "--help").seconds, 0.3)
    yield Row("`describe` on Holmquist", repeated(RATERLENS, "describe", study).seconds, 2)
