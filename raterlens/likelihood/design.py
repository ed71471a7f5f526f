"""A study as the likelihood sees it.

A *cell* is a group of ratings that share their cutpoints and location: all of one rater's, say, or
all with the same covariates. An *entry* is a cell together with a level that was given in it. A
*pattern* is a count of entries; subjects with the same pattern are evaluated once.
Where some ratings of a subject share a further effect, their entries form a *bundle*, and patterns
count bundles by their first entry, the *leader*. Otherwise every entry leads itself.

A rating that errs together with others is worth less than a whole one. Its chance is then raised to
the power of its *weight*, and it has an entry of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from raterlens.common.arrays import WHOLE, BoolArray, FloatArray, IntArray, padded, rank_rows
from raterlens.likelihood.quadrature import make_rule


@dataclass(frozen=True, eq=False)
class Panel:
    table: FloatArray  # (class, count): the chance that so many of the experts call positive
    seats: IntArray  # (rating,): which of the experts gave it, or -1 if another rater did

    @cached_property
    def log_chances(self) -> FloatArray:
        """log P(positive calls | calls made, class), by (calls made, positive calls, class).

        The experts are exchangeable, so those who made a call are a random subset, and the missing
        calls sum out hypergeometrically.
        """
        experts = self.table.shape[1] - 1
        chances = np.zeros((experts + 1, experts + 1, len(self.table)))
        for made in range(experts + 1):
            for seen in range(made + 1):
                ways = [comb(t, seen) * comb(experts - t, made - seen) for t in range(experts + 1)]
                chances[made, seen] = self.table @ [n / comb(experts, made) for n in ways]
        with np.errstate(divide="ignore"):
            return np.log(chances)

    def counts(self, levels: IntArray, subjects: IntArray, size: int) -> tuple[IntArray, IntArray]:
        """Each subject's calls made and positive calls, from each rating's level and subject."""
        made, positive = ((self.seats >= 0) & (levels >= least) for least in (0, 1))
        return np.bincount(subjects[made], None, size), np.bincount(subjects[positive], None, size)


def draw_calls(odds: FloatArray, rng: np.random.Generator) -> BoolArray:
    """Calls by (subject, expert), from the odds by (subject, count) of each count of positives."""
    order = rng.uniform(size=(len(odds), odds.shape[1] - 1)).argsort(axis=1)
    cumulative = odds.cumsum(axis=1)
    count = (rng.uniform(size=(len(odds), 1)) * cumulative[:, -1:] > cumulative).sum(axis=1)
    return order < count[:, None]


class Patterns(NamedTuple):
    """The kernel's data arguments, in its order."""

    entries: IntArray  # (entry, 6): cell, set of cutpoints, level, leader, times in bundle, weight
    bounds: IntArray  # pattern p owns readings[bounds[p]:bounds[p + 1]]
    readings: IntArray  # (reading, 2): leader, times given
    populations: IntArray  # (pattern,)
    log_factors: FloatArray  # (2, pattern, class): for uncertain subjects, then for certain ones
    pattern_of: IntArray  # (subject,)


@dataclass(frozen=True, eq=False)
class Design:
    """Everything about a study but the levels that were given. Ratings run subject by subject."""

    subjects: IntArray  # (rating,)
    cells: IntArray  # (rating,); -1 for the call of an expert on the `panel`
    cutpoint_sets: IntArray  # (cell,)
    n_levels: int
    extremes: IntArray  # (class,): the level that a class's certain share always gets
    log_factors: FloatArray  # (subject, class): minus infinity where the truth rules it out
    populations: IntArray  # (subject,): which prevalence is theirs
    # (rating,): the subject's first reading by the same rater, if those share an effect.
    pairs: IntArray | None = None
    # Whether it is instead the ratings of one view of the subject that share it. `pairs` then holds
    # the first of those.
    views: bool = False
    panel: Panel | None = None
    weights: IntArray | None = None  # (rating,); None if each is `WHOLE`
    # For each subject slope that varies within subjects, the most that its square sums to in one.
    slope_sizes: tuple[float, ...] = ()
    # How to integrate the subject effect out: see `quadrature.py`.
    quadrature: str = "auto"
    refinement: int = 0
    plain: bool = False  # whether the log density is the plain form, and not the kernel
    components: int = 1  # into how many each class has been `split`
    # Subjects who were picked by their class say nothing of the prevalence. Their `populations` are
    # their own plus this number, and in those rows every class has the weight 1. Else it is 0.
    picked_offset: int = 0

    @property
    def kernel(self) -> str:
        return "views" if self.views else "general"

    def split(self, components: int) -> "Design":
        """The design with each class split into the components of its subject effect."""
        return replace(
            self,
            extremes=np.repeat(self.extremes, components),
            log_factors=np.repeat(self.log_factors, components, axis=1),
            components=self.components * components,
        )

    def unverified(self) -> "Design":
        """The design for new subjects, whose class is not known unless they are picked by it."""
        picked = self.picked_offset > 0 and self.populations[:, None] >= self.picked_offset
        return replace(self, log_factors=np.where(picked, self.log_factors, np.zeros(1)))

    def rule(self, patterns: Patterns) -> FloatArray:
        """The kernel's rule of integration."""
        table_rows = len(patterns.entries) * len(self.extremes)
        return make_rule(self.quadrature, self.most_readings, table_rows, self.refinement)

    def class_evidence(self, levels: IntArray) -> FloatArray:
        """By (subject, class), the log-likelihood of any known truth and any panel's calls."""
        if self.panel is None:
            return self.log_factors
        of_panel = self.panel.log_chances[
            self.panel.counts(levels, self.subjects, len(self.populations))
        ]
        return self.log_factors + np.repeat(of_panel, self.components, axis=1)

    def padded(self, per_rating: IntArray) -> IntArray:
        """Values by (subject, reading), filled out with -1. The busiest subject sets the width."""
        return padded(per_rating, self.subjects, len(self.populations))

    @property
    def most_readings(self) -> int:
        return int(np.bincount(self.subjects).max())

    @property
    def mostly_padding(self) -> bool:
        """Whether `padded` would be large, and nearly all padding."""
        return len(self.populations) * self.most_readings > max(10 * len(self.cells), 1e6)

    def patterns(self, levels: IntArray, merge: bool = True) -> Patterns:
        """Compress the level of each rating, where -1 is a missing one.

        Without `merge`, each subject is a pattern, which is quicker for a single evaluation.
        """
        given = np.flatnonzero((self.cells >= 0) & (levels >= 0))
        codes = (self.cells * self.n_levels + levels) * WHOLE
        codes += 0 if self.weights is None else WHOLE - self.weights
        entries, owners, leaders = self._bundle(given, codes[given])
        count, size = len(self.populations), len(entries)
        evidence = self.class_evidence(levels)
        if merge:
            owners, leaders = np.divmod(np.sort(owners * size + leaders), size)
            factors = (np.unique(column, return_inverse=True)[1] for column in evidence.T)
            pattern_of = rank_rows(leaders, owners, count, *factors, self.populations)
            first = np.unique(pattern_of, return_index=True)[1]
            shown = first[pattern_of[owners]] == owners
            readings, times = np.unique(
                (pattern_of[owners] * size + leaders)[shown], return_counts=True
            )
        else:
            pattern_of = first = np.arange(count)
            readings, times = np.unique(owners * size + leaders, return_counts=True)

        dissent = np.zeros((count, self.n_levels), dtype=bool)
        for level in set(self.extremes.tolist()):
            dissent[self.subjects[given[levels[given] != level]], level] = True
        log_factors = evidence[first]
        certain = np.where(dissent[first][:, self.extremes], -np.inf, log_factors)
        return Patterns(
            entries=entries,
            bounds=np.searchsorted(readings // size, np.arange(len(first) + 1)),
            readings=np.column_stack([readings % size, times]),
            populations=self.populations[first],
            log_factors=np.ascontiguousarray(np.stack([log_factors, certain])),
            pattern_of=pattern_of,
        )

    def _bundle(self, given: IntArray, codes: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """The entries, and each bundle's subject and leader. `codes` are as `_entries` takes."""
        if self.pairs is None:
            distinct, leaders = np.unique(codes, return_inverse=True)
            alone = np.arange(len(distinct)), np.ones_like(distinct)
            return self._entries(distinct, *alone), self.subjects[given], leaders
        kinds = len(self.cutpoint_sets) * self.n_levels * WHOLE
        places, visit = np.unique(self.pairs[given], return_inverse=True)
        visit, codes = np.divmod(np.sort(visit * kinds + codes), kinds)
        bundle_of = rank_rows(codes, visit, len(places))
        shown = np.unique(bundle_of, return_index=True)[1][bundle_of[visit]] == visit
        distinct, times = np.unique((bundle_of[visit] * kinds + codes)[shown], return_counts=True)
        bundle, code = np.divmod(distinct, kinds)
        leader = np.searchsorted(bundle, np.arange(bundle[-1] + 1))
        return self._entries(code, leader[bundle], times), self.subjects[places], leader[bundle_of]

    def _entries(self, codes: IntArray, leaders: IntArray, times: IntArray) -> IntArray:
        """The entries, from codes that join a cell, a level and what the weight lacks."""
        cell, level, lack = np.unravel_index(codes, (len(self.cutpoint_sets), self.n_levels, WHOLE))
        return np.column_stack(
            [cell, self.cutpoint_sets[cell], level, leaders, times, WHOLE - lack]
        )
