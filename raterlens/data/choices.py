"""What the user said about how to read a table."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, require_choice, require_count
from raterlens.common.options import argument, option
from raterlens.data.codes import Marker, OwnScale

type Source = str | os.PathLike[str] | IO[Any] | pd.DataFrame
type Columns = Hashable | Sequence[Hashable]

LAYOUTS = ("auto", "wide", "long", "patterns", "transposed", "crosstab", "level-counts")


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The options of `read_ratings`, which describes them."""

    layout: str = "auto"
    subject: Columns | None = None
    rater: Hashable | None = None
    rating: Hashable | None = None
    rater_columns: Columns | None = None
    count: Columns | None = None
    truth: Hashable | None = None
    verified_by: str | None = None
    population: Columns | None = None
    cluster: Columns | None = None
    ignore: Any = None
    covariates: Any = None
    where: Mapping[Any, Any] | None = None
    levels: Sequence[object] | None = None
    unordered: bool = False
    rater_levels: Mapping[Any, Sequence[object]] | None = None
    truth_levels: Sequence[object] | None = None
    missing: Any = None
    off_scale: Any = None
    continuous: bool = False
    bins: int | Sequence[float] | None = None
    positive_from: object = None
    falling: Any = None
    cutoffs: Mapping[Any, Any] | None = None
    subject_covariates: Source | None = None
    rater_covariates: Source | None = None
    drop_duplicates: bool = False
    exact_labels: bool = False
    same_rater: Mapping[Any, Any] | None = None
    as_typed: Any = None
    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    # The raters of the fit that is to score these subjects, who may then be very few.
    known_raters: tuple[str, ...] = ()
    known_scales: tuple[OwnScale, ...] = ()  # how that fit read the raters with their own scales
    known_markers: tuple[Marker, ...] = ()

    def __post_init__(self) -> None:
        require_choice("layout", self.layout, LAYOUTS)
        if self.header_row is not None:
            require_count("header_row", self.header_row, 0)
        for name in ("where", "rater_levels", "cutoffs", "same_rater"):
            if not isinstance(given := getattr(self, name), Mapping | None):
                raise InputError(f"{argument(name)} is {given!r}; give a dict.")
        if self.bins is not None and self.positive_from is not None:
            raise InputError(f"Give {option('bins')} or {option('positive_from')}, not both.")
        if self.cutoffs and self.grouping:
            raise InputError(f"Give {option('cutoffs')} or {option(self.grouping)}, not both.")
        if self.unordered and (self.grouping or self.rater_levels):
            needing = option(self.grouping or "rater_levels")
            raise InputError(
                f"{needing} needs a scale with an order, and these are unordered labels."
            )
        if self.unordered and several(self.off_scale):
            raise InputError(f"Labels with no order have no use for {option('off_scale')}.")
        for name in ("truth_levels", "verified_by"):
            if getattr(self, name) is not None and self.truth is None:
                raise InputError(f"{option(name)} goes with {option('truth')}.")
        if self.verified_by is not None:
            require_choice("verified_by", self.verified_by, ("ratings", "class"))

    @property
    def grouping(self) -> str | None:
        """The name of the option that makes the scale coarser, if one was given."""
        return next((n for n in ("bins", "positive_from") if getattr(self, n) is not None), None)


def several(given: Any) -> list[Any]:
    """None, one value, or a list of them, as a list."""
    if given is None:
        return []
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]
