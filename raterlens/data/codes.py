"""Ratings as arrays of positions in their lists of labels, with what else a study knows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raterlens.common.arrays import IntArray

TRAITS = ("truth", "population", "cluster")


@dataclass(frozen=True, eq=False)
class Trait:
    """What a design knows of each subject: its class, its population or its cluster."""

    labels: tuple[str, ...]
    codes: IntArray  # by subject, a position in `labels`; -1 where it is not known
    declared: bool = False  # whether `labels` is the whole list, in an order that the user gave

    def __post_init__(self) -> None:
        object.__setattr__(self, "codes", np.array(self.codes, dtype=np.int64))
        self.codes.flags.writeable = False

    def take(self, subjects: IntArray) -> "Trait":
        return replace(self, codes=self.codes[subjects])

    def texts(self) -> np.ndarray:
        """Each subject's label, which is empty where it is not known."""
        return np.array([*self.labels, ""], dtype=object)[self.codes]

    def counts(self) -> IntArray:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.labels))


@dataclass(frozen=True, eq=False)
class Covariate:
    """Another column of a long table, kept as text until a model names it."""

    name: str
    texts: np.ndarray  # one for each rating
    categories: tuple[str, ...] | None = None  # if it came as a categorical

    def __post_init__(self) -> None:
        self.texts.flags.writeable = False

    def take(self, ratings: IntArray) -> "Covariate":
        return replace(self, texts=self.texts[ratings])


class OffScale(NamedTuple):
    """Real answers that are no step of the scale, such as "not observable". No model uses them."""

    labels: tuple[str, ...]
    subject: IntArray
    rater: IntArray
    answer: IntArray  # positions in `labels`


class OwnScale(NamedTuple):
    """A scale that was declared for one rater, kept so that new ratings are read the same way."""

    rater: str
    labels: tuple[str, ...]  # as the rater writes them, lowest first
    read_as: tuple[str, ...]  # for each, the level that it became


class Marker(NamedTuple):
    """How one rater's measurements became levels."""

    rater: str
    levels: tuple[str, ...]  # if `ranked`, each is named for the first measurement in it
    edges: tuple[float, ...]  # where each level but the first begins; negated if `falling`
    falling: bool  # whether lower measurements count as higher ratings
    ranked: bool = True  # False if the user cut or grouped them
    cutoff: str | None = None  # a level that the user asked about


class Question(NamedTuple):
    """A strong doubt about a file, which stops any analysis that does not settle it."""

    message: str
    columns: tuple[str, ...]  # those that it must use. If none, it must examine its raters


class Dependence(NamedTuple):
    """Ratings of a subject that err together: several raters', or one rater's repeated ones."""

    raters: tuple[str, ...]
    correlation: float  # of their errors; 1 for exact copies


@dataclass(frozen=True, eq=False, kw_only=True)
class Codes:
    # One entry a rating: positions in the `subjects`, `raters` and `levels` of the `Ratings`.
    subject: IntArray
    rater: IntArray
    level: IntArray
    covariates: tuple[Covariate, ...] = ()
    truth: Trait | None = None
    population: Trait | None = None
    cluster: Trait | None = None
    # How the subjects with a truth were picked: by their "ratings", which includes at random, or by
    # their "class". None if the user did not say.
    verified_by: str | None = None
    # Each rater's own scale, if they differ. `places_of` lays one on the longest.
    scales: tuple[tuple[str, ...], ...] = ()
    own_scales: tuple[OwnScale, ...] = ()  # as declared, whatever their lengths
    unordered: bool = False  # whether the levels are mere labels
    markers: tuple[Marker, ...] = ()
    written: np.ndarray | None = None  # if any marker is ranked, the text of each rating
    continuous: bool = False  # whether all the ratings are measurements, in the same units
    anonymous: bool = False  # read from counts, so that a "rater" is only a place in the row
    from_patterns: bool = False  # read from counts of patterns, so the subjects' ids are made up
    off_scale: OffScale | None = None
    questions: tuple[Question, ...] = ()
    # The rest is set by a fit, for its model.
    dependence: tuple[Dependence, ...] = ()
    backward: tuple[str, ...] = ()  # the raters who rate low where the others rate high
    cluster_effects: bool = True  # whether clusters have effects, or are only resampled

    def __post_init__(self) -> None:
        for name in ("subject", "rater", "level"):
            codes = np.array(getattr(self, name), dtype=np.int64)
            codes.flags.writeable = False
            object.__setattr__(self, name, codes)

    @property
    def traits(self) -> dict[str, Trait]:
        """The truth, the population and the cluster, where the study has them."""
        return {name: trait for name in TRAITS if (trait := getattr(self, name))}

    @cached_property
    def order(self) -> IntArray:
        """The ratings sorted by subject and then by rater, as the models take them."""
        return np.lexsort((self.level, self.rater, self.subject))

    def by_subject(self, per_rating: IntArray) -> IntArray:
        """A number for each rating, put in `order`."""
        return per_rating[self.order]

    def count_repeats(self) -> int:
        """How many ratings are a rater's second or later reading of a subject."""
        return len(self.level) - len(np.unique(self._visits()))

    def first_readings(self) -> IntArray:
        """For each rating in `order`, the place of that rater's first reading of that subject."""
        visits = self.by_subject(self._visits())
        return np.searchsorted(visits, visits)

    def _visits(self) -> IntArray:
        return self.subject * (self.rater.max(initial=0) + 1) + self.rater
