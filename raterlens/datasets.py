"""Example studies: `names()` lists them, and `load(name)` gives one as `Ratings`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path

import pandas as pd

from raterlens.common.notices import InputError, RaterlensWarning, require_choice
from raterlens.data.ratings import Ratings, read_ratings
from raterlens.data.record import trait_sentences

_BUNDLED = Path(__file__).parent / "data" / "bundled"


def _two_tests(names: tuple[str, str], *counts: tuple[int, ...]) -> Ratings:
    """Two tests' results, from each population's counts of (+ +), (+ -), (- +) and (- -)."""
    first, second = ["positive"] * 2 + ["negative"] * 2, ["positive", "negative"] * 2
    table = pd.concat(
        pd.DataFrame({names[0]: first, names[1]: second, "count": own, "herd": number})
        for number, own in enumerate(counts, 1)
    )
    if len(counts) == 1:
        return read_ratings(table.drop(columns="herd"))
    return read_ratings(table.reset_index(drop=True), population="herd")


def _carp() -> Ratings:
    """Each population's counts run from all three tests positive to all negative."""
    counts = {
        "low": (0, 0, 0, 2, 0, 0, 0, 18),
        "moderate": (35, 34, 0, 8, 1, 4, 1, 17),
        "high": (93, 47, 0, 1, 1, 2, 0, 5),
    }
    patterns = product(("positive", "negative"), repeat=3)
    table = pd.DataFrame(patterns, columns=["Q2N", "Q1G", "VI"]).assign(**counts)
    return read_ratings(table, count=list(counts))


def _public(name: str) -> pd.DataFrame:
    from raterlens.data.downloads import read_study

    study = read_study(name)
    return study if isinstance(study, pd.DataFrame) else study.to_pandas()


def _van_dyke(modality: str, truth: str | None = None) -> Ratings:
    study = _public("vandyke")
    return read_ratings(study, subject="case", where={"treatment": modality}, truth=truth)


_VAN_DYKE = (
    "Van Dyke et al. (1993): MRI of aortic dissection, modality {}. From the R package MRMCaov."
)

_STUDIES: dict[str, tuple[str, Callable[[], Ratings]]] = {
    "simulated-slides": (
        "Simulated, not real ratings: drawn from Albert's (2007) gaussian model.",
        lambda: read_ratings(_BUNDLED / "simulated-slides.csv"),
    ),
    "simulated-endometriosis": (
        "Simulated, not real ratings: built on Tables 6 and 7 of Xie, Chen and Albert (2013).",
        lambda: read_ratings(_BUNDLED / "simulated-endometriosis.csv"),
    ),
    "hui-walter": (
        "Hui and Walter (1980): two tuberculin tests in two populations.",
        lambda: _two_tests(("test 1", "test 2"), (14, 4, 9, 528), (887, 31, 37, 367)),
    ),
    "strongyloides": (
        "Joseph, Gyorkos and Coupal (1995): Strongyloides by stool and serology.",
        lambda: _two_tests(("stool", "serology"), (38, 2, 87, 35)),
    ),
    "carp": (
        "Clouthier et al. (2021), Prev Vet Med 190:105338, Table 3: spring viraemia of carp "
        "virus, by two PCR tests and virus isolation, in three populations.",
        _carp,
    ),
    "holmquist": (
        "Holmquist, McMahan and Williams (1967): cervical slides. From the R package magree.",
        lambda: Ratings.from_wide(_public("holmquist")),
    ),
    "dentistry": (
        "Espeland and Handelman (1989): caries on x-rays. From the R package randomLCA.",
        lambda: read_ratings(_public("dentistry")),
    ),
    "myocardial": (
        "Rindskopf and Rindskopf (1986): myocardial infarction. From the R package randomLCA.",
        lambda: read_ratings(_public("myocardial")),
    ),
    "anesthesia": (
        "Dawid and Skene (1979): fitness for anaesthesia. From the R package rater.",
        lambda: read_ratings(_public("anesthesia")),
    ),
    "vandyke-1": (_VAN_DYKE.format(1), lambda: _van_dyke("1")),
    "vandyke-2": (_VAN_DYKE.format(2), lambda: _van_dyke("2")),
}


def names() -> list[str]:
    """The names that `load` takes."""
    return list(_STUDIES)


def load(name: str, *, truth: bool = False) -> Ratings:
    """An example study; with its verified `truth` if asked, which only Van Dyke's has.

    Those from R packages are downloaded once and cached; a folder named in the environment
    variable `RATERLENS_DATA` is searched first. The others are bundled.
    """
    require_choice("name", name, names())
    credit, read = _STUDIES[name]
    if truth and not name.startswith("vandyke"):
        raise InputError(f"No truth is known in {name}. It is in vandyke-1 and vandyke-2.")
    with warnings.catch_warnings(action="ignore", category=RaterlensWarning):
        ratings = _van_dyke(name[-1], "truth") if truth else read()
    return replace(ratings, warnings=(), notes=(credit, *trait_sentences(ratings)))


__all__ = ["load", "names"]
