"""The first fit and the report, beside the first release."""

import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

import raterlens as rl
from benchmarks.studies import wide_file
from benchmarks.timing import RUNS, Row, Run, Skipped, aucs_of, middle, run
from validation.manual import ROOT

_RELEASE = "3570688"
_SAME_AUC = 0.03


def beside_release(folder: Path) -> Iterator[Row]:
    archive = subprocess.run(["git", "-C", ROOT, "archive", _RELEASE], capture_output=True)
    if archive.returncode:
        raise Skipped("the first release is not in this clone's history")
    (old := folder / "source").mkdir()
    subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
    study = wide_file(rl.datasets.load("holmquist"), folder / "holmquist.csv")
    sources = {"ours": ROOT, "theirs": old}

    def command(whose: str, place: Path, *arguments: object) -> Run:
        program = f"import sys; sys.path.insert(0, {str(sources[whose])!r}); "
        program += "from raterlens.cli.app import main; main()"
        return run(sys.executable, "-c", program, *arguments, "--json", cache=place / "cache")

    firsts, pages = defaultdict[str, list[Run]](list), defaultdict[str, list[Run]](list)
    for number, whose in product(range(RUNS), sources):  # in turns, each from an empty cache
        (place := folder / f"{whose}-{number}").mkdir()
        firsts[whose].append(command(whose, place, "roc", study))
        pages[whose].append(command(whose, place, "report", study, "-o", place / "page.html"))

    runs = [middle(firsts[whose]) for whose in sources]
    yield _row("The first fit after installing, `roc` on Holmquist", runs, [r.json() for r in runs])
    runs = [middle(pages[whose]) for whose in sources]
    yield _row("`report` on Holmquist", runs, [r.json()["fits"]["gaussian"] for r in runs])
    ours, theirs = (
        sum(file.stat().st_size for file in (folder / f"{whose}-0/page-fits").iterdir()) / 1e6
        for whose in sources
    )
    yield Row("The fits that this report keeps", ours, "MB", "release 1", theirs)


def _row(work: str, runs: list[Run], fits: list[dict[str, object]]) -> Row:
    gap = np.abs(np.subtract(aucs_of(fits[0]), aucs_of(fits[1]))).max()
    ours, theirs = (one.seconds for one in runs)
    return Row(work, ours, "s", "release 1", theirs, f"AUCs within {gap:.3f}", gap < _SAME_AUC)
