"""What a model reports, as labelled functions of its parameters or of a second stage's tallies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values

type Dims = Mapping[str, tuple[str, ...]]  # those of each parameter that a model has
type Support = Literal["probability", "positive", "correlation", "real"]


@dataclass(frozen=True)
class Quantity:
    """A figure that a model reports. `compute` keeps any leading axes, and adds those of `labels`.

    `support` is the range that an interval must keep to. A quantity that is `tracked` is stored
    with the draws and watched for convergence; the others are computed when asked for. One that
    is `pairwise` has two equal sets of labels, and a single axis for their pairs, each taken once.
    """

    labels: Mapping[str, Sequence[Any]]
    compute: Callable[[Values], FloatArray]
    support: Support = "probability"
    tracked: bool = True
    pairwise: bool = False
    # It belongs to one rater or subject of the sample, and so depends on the random effects.
    individual: bool = False
    # The name under which JSON lists it, where that is shared with the population's figure.
    reported_as: str | None = None
    # Its variance given the parameters, where `compute` gives only its mean.
    variance: Callable[[Values], FloatArray] | None = None
    # Where only some combinations of the labels exist: those, for which `compute` has one axis.
    entries: pd.Index | None = None
    # Under nuts, whether the estimate is the median. A ratio may have no mean.
    median: bool = False
    stepwise: bool = False  # it moves in jumps, so the delta method can give it no interval
    listed: bool = True  # in JSON and in exports
    reads: str | None = None  # the tally that it needs, where that may be too large to have draws

    def flat(self, values: Values) -> FloatArray:
        """The quantity's values, with one axis for all its labels."""
        full = self.compute(values)
        axes = 1 if self.entries is not None or self.pairwise else len(self.labels)
        return full.reshape(*full.shape[: full.ndim - axes], -1)

    def index(self, name: str = "") -> pd.Index:
        """The labels of the flattened values. A single value is labelled with `name`."""
        if self.entries is not None:
            return self.entries
        if not self.labels:
            return pd.Index([name], name="quantity")
        if self.pairwise:
            pairs = combinations(next(iter(self.labels.values())), 2)
            return pd.MultiIndex.from_tuples(pairs, names=list(self.labels))
        index = pd.MultiIndex.from_product(list(self.labels.values()), names=list(self.labels))
        return index if index.nlevels > 1 else index.get_level_values(0)

    def flat_labels(self) -> pd.Index:
        """Each value's labels as one text, which is empty for a quantity with a single value."""
        return pd.Index([", ".join(k) if isinstance(k, tuple) else k for k in self.index()])


def where_defined(quantity: Quantity, defined: BoolArray) -> Quantity:
    """The quantity, with NaN for each of its flat values that is not `defined`."""

    def compute(values: Values) -> FloatArray:
        shape = quantity.compute(values).shape
        return np.where(defined, quantity.flat(values), np.nan).reshape(shape)

    return quantity if defined.all() else replace(quantity, compute=compute)


def difference(first: Quantity, second: Quantity) -> Quantity:
    def compute(values: Values) -> FloatArray:
        return first.compute(values) - second.compute(values)

    return Quantity(first.labels, compute, "real", individual=first.individual or second.individual)


def differences(quantity: Quantity) -> Quantity:
    """Each figure less each later one, along the first label: by condition, group or population."""
    (key, names), *others = quantity.labels.items()
    rest = dict(others)
    pairs = pd.DataFrame(list(combinations(names, 2)), columns=[key, "other"])
    entries = crossed_index(pairs, Quantity(rest, quantity.compute).index() if rest else None)

    def compute(values: Values) -> FloatArray:
        found = gaps(quantity.compute(values), -1 - len(rest))
        return found.reshape(*found.shape[: found.ndim - 1 - len(rest)], -1)

    labels = {"_".join([f"{key}s", *rest]): [", ".join(entry) for entry in entries]}
    return Quantity(labels, compute, "real", entries=entries, median=quantity.median)


def gaps(figures: FloatArray, axis: int) -> FloatArray:
    first, second = np.triu_indices(figures.shape[axis], 1)
    return figures.take(first, axis) - figures.take(second, axis)


def crossed_index(first: pd.DataFrame, second: pd.Index | None) -> pd.MultiIndex:
    rows = first if second is None else first.merge(second.to_frame(index=False), how="cross")
    return pd.MultiIndex.from_frame(rows)


class Allowance(NamedTuple):
    """The second stage's prior: how far a model's classes lay from the truth in real studies.

    A *look-alike* is a subject of one true class whom the model puts in another. Both kinds are
    given as shares of the smaller of the two classes.
    """

    unseen: float  # look-alikes who mislead every rater
    seen: float  # look-alikes whom some raters see through
    spread: float  # the standard deviation of the log of their number
    # Relative to that, how far the boundary between two classes may lie from the model's. It is
    # larger where the classes are two parts of one severity.
    shift: float = 0.4


@dataclass(frozen=True, eq=False)
class Tally:
    """A table in which subjects are counted by their true class.

    Each entry puts one subject in one row, at one level. In each row, `shares` asks for:

    - "levels": by (class, level), the share of the class that is at each level;
    - "classes": the share in each class;
    - "right": the shares whose level is not, and is, their class.

    A row of levels that is `uncounted`, or has no entries, takes the model's own figures instead.
    """

    shares: Literal["levels", "classes", "right"]
    rows: pd.Index  # their labels
    subject: IntArray
    row: IntArray
    level: IntArray
    latent: Callable[[Values], FloatArray]  # the same table, against the model's own classes
    uncounted: Sequence[int] | IntArray = ()


class Stated(NamedTuple):
    """A figure for which the user gave a prior or a value: a sum of shares in a tally."""

    tally: str
    place: tuple[int, ...]  # on all axes but the last
    counted: BoolArray  # along the last axis, the shares that it sums
    beta: tuple[float, float] | None  # None if it must stay as the first stage has it


@dataclass(frozen=True)
class Counting:
    allowance: Allowance
    tallies: Mapping[str, Tally]
    quantities: Mapping[str, Quantity]  # which take the place of the model's own of those names
    stated: list[Stated]
    # The first stage's parameters, with raters as good as they may be while nobody is verified.
    at_best: Callable[[Values], Values] = lambda values: values


def t_over_z(units: int) -> float:
    """How much wider a 95% interval is when its variance comes from so few units."""
    return float(stdtrit(units - 1, 0.975) / ndtri(0.975))
