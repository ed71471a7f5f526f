"""A study as the kernel sees it.

A *cell* is a group of ratings that share their cutpoints and location: all of one rater's, say, or
all with the same covariates. An *entry* is a cell together with a level that was given in it. A
*pattern* is a count of entries; subjects with the same pattern are evaluated once.
Where one rater's readings of a subject share an effect, their entries form a *bundle*, and patterns
count bundles by their first entry, the *leader*. Otherwise every entry leads itself.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raterlens.data.arrays import FloatArray, IntArray


class Patterns(NamedTuple):
    """The kernel's data arguments, in its order."""

    entries: IntArray  # (entry, 5): cell, set of cutpoints, level, leader, times in the bundle
    bounds: IntArray  # pattern p owns readings[bounds[p]:bounds[p + 1]]
    readings: IntArray  # (reading, 2): leader, times given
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
    # (subject, reading): the subject's first reading by the same rater, if those share an effect.
    pairs: IntArray | None = None

    def patterns(self, levels: IntArray) -> Patterns:
        """Compress levels laid out like `cells`, where -1 is a missing rating."""
        given = (self.cells >= 0) & (levels >= 0)
        entries, leaders = self._bundle(np.where(given, self.cells * self.n_levels + levels, -1))
        _, factor_group = np.unique(self.log_factors, axis=0, return_inverse=True)
        _, first, pattern_of = np.unique(
            np.column_stack([np.sort(leaders), factor_group]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        pattern, column = np.nonzero(leaders[first] >= 0)
        readings = pattern * len(entries) + leaders[first][pattern, column]
        readings, times = np.unique(readings, return_counts=True)

        unanimous = ((levels[first, :, None] == self.extremes) | ~given[first, :, None]).all(axis=1)
        log_factors = self.log_factors[first]
        return Patterns(
            entries=entries,
            bounds=np.searchsorted(readings // len(entries), np.arange(len(first) + 1)),
            readings=np.column_stack([readings % len(entries), times]),
            log_factors=np.stack([log_factors, np.where(unanimous, log_factors, -np.inf)]),
            pattern_of=pattern_of,
        )

    def _bundle(self, codes: IntArray) -> tuple[IntArray, IntArray]:
        """The entries, and by (subject, reading) the leader of the bundle that starts there."""
        subject, reading = np.nonzero(codes >= 0)
        start = reading if self.pairs is None else self.pairs[subject, reading]
        places, pair = np.unique(subject * codes.shape[1] + start, return_inverse=True)
        members = np.full((len(places), (reading - start).max(initial=0) + 1), -1)
        members[pair, reading - start] = codes[subject, reading]
        if members.shape[1] == 1:  # far quicker than sorting rows
            bundles, bundle_of = np.unique(members[:, 0], return_inverse=True)
            bundles = bundles[:, None]
        else:
            bundles, bundle_of = np.unique(np.sort(members), axis=0, return_inverse=True)

        bundle, column = np.nonzero(bundles >= 0)
        kinds = len(self.cutpoint_sets) * self.n_levels
        distinct, times = np.unique(bundle * kinds + bundles[bundle, column], return_counts=True)
        bundle, code = np.divmod(distinct, kinds)
        cell, level = np.divmod(code, self.n_levels)
        leader = np.searchsorted(bundle, np.arange(len(bundles)))
        leaders = np.full(codes.shape, -1)
        leaders.flat[places] = leader[bundle_of]
        columns = [cell, self.cutpoint_sets[cell], level, leader[bundle], times]
        return np.column_stack(columns), leaders
