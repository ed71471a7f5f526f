"""The label model on crowds whose true labels are known."""

from functools import partial
from pathlib import Path

import raterlens as rl
from raterlens.data.rearranging import with_codes
from validation import manual
from validation.keeping import replicates
from validation.known_truth import SURE

# The share wrong under crowd-kit's DawidSkene, by the file's name.
_DAWID_SKENE = {
    "crowd_face": 0.360,
    "crowd_music": 0.231,
    "llm_trec_relevance": 0.474,
    "crowd_adult": 0.234,
}


def section(truth: Path | None, crowd: Path | None, folder: Path) -> manual.Section:
    if truth is None or crowd is None:
        print("The section on crowds needs --truth and --crowd, and stays as it is.")
        return manual.Section({})
    paths = [*(truth / f"{name}.csv" for name in list(_DAWID_SKENE)[:-1]), crowd]
    rows = replicates(partial(_row, paths), len(paths), folder, "crowds")
    header = (
        "crowd",
        "items",
        "raters",
        "labels",
        "wrong",
        "by Dawid and Skene",
        "right, of those given 90% or more",
    )
    return manual.Section({"crowds": manual.table([header, *rows])})


def _row(paths: list[Path], number: int) -> list[str]:
    ratings, name = (
        rl.read_ratings(paths[number], unordered=True, truth="truth"),
        list(_DAWID_SKENE)[number],
    )
    assert ratings.truth is not None
    truth = ratings.truth.dropna().astype(str)
    fit = rl.fit(rl.LabelModel(), with_codes(ratings, truth=None), "map", progress=False)
    chances = fit.subjects().loc[truth.index]
    right = chances.idxmax(axis=1) == truth
    sizes = (f"{len(labels):,}" for labels in (ratings.subjects, ratings.raters, ratings.levels))
    sure = right[chances.max(axis=1) >= SURE].mean()
    return [name, *sizes, f"{1 - right.mean():.1%}", f"{_DAWID_SKENE[name]:.1%}", f"{sure:.0%}"]
