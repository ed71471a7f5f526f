"""A study as the kernel sees it.

A *cell* is a group of ratings that share their cutpoints and location: all of one rater's, say, or
all with the same covariates. An *entry* is a cell together with a level that was given in it. A
*pattern* is a count of entries; subjects with the same pattern are evaluated once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raterlens.data.arrays import FloatArray, IntArray


class Patterns(NamedTuple):
    """The kernel's data arguments, in its order."""

    entries: IntArray  # (entry, 3): cell, set of cutpoints, level
    bounds: IntArray  # pattern p owns readings[bounds[p]:bounds[p + 1]]
    readings: IntArray  # (reading, 2): entry, times given
    log_factors: FloatArray  # (2, pattern, class): for uncertain subjects, then for certain ones
    pattern_of: IntArray  # (subject,)


@dataclass(frozen=True, eq=False)
class Design:
    """Everything about a study but the levels that were given."""

    cells: IntArray  # (subject, reading), padded with -1
    cutpoint_sets: IntArray  # (cell,)
    n_levels: int
    extremes: IntArray  # (class,): the level that a class's certain share always gets
    log_factors: FloatArray  # (subject, class): anything else known, such as a reference test

    def patterns(self, levels: IntArray) -> Patterns:
        """Compress levels laid out like `cells`, where -1 is a missing rating."""
        given = (self.cells >= 0) & (levels >= 0)
        codes = np.sort(np.where(given, self.cells * self.n_levels + levels, -1), axis=1)
        _, factor_group = np.unique(self.log_factors, axis=0, return_inverse=True)
        _, first, pattern_of = np.unique(
            np.column_stack([codes, factor_group]), axis=0, return_index=True, return_inverse=True
        )
        codes = codes[first]

        pattern, column = np.nonzero(codes >= 0)
        used, entry = np.unique(codes[pattern, column], return_inverse=True)
        pairs, times = np.unique(pattern * len(used) + entry, return_counts=True)
        cell, level = np.divmod(used, self.n_levels)

        extreme = codes[..., None] % self.n_levels == self.extremes
        unanimous = (extreme | (codes[..., None] < 0)).all(axis=1)
        log_factors = self.log_factors[first]
        return Patterns(
            entries=np.column_stack([cell, self.cutpoint_sets[cell], level]),
            bounds=np.searchsorted(pairs // len(used), np.arange(len(first) + 1)),
            readings=np.column_stack([pairs % len(used), times]),
            log_factors=np.stack([log_factors, np.where(unanimous, log_factors, -np.inf)]),
            pattern_of=pattern_of,
        )
