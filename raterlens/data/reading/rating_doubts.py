"""The checks of `doubts.py` that judge a rater or a level by the other raters' ratings."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, IntArray
from raterlens.common.notices import counted, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import names_no_rater, names_reference, words
from raterlens.data.concordance import backward_raters, concordance, turned
from raterlens.data.limits import MOST_LEVELS
from raterlens.data.reading import likeness
from raterlens.data.reading.layouts import Layout
from raterlens.data.reading.spelling import spelt_variously
from raterlens.data.record import RatingsRecord, level_uses, scales_by_rater
from raterlens.data.scale import missing_codes
from raterlens.data.table import Table, as_text, each_text, key_of

ENOUGH = 30  # ratings, before a rater's use of the scale says anything
_TELLING = 20  # subjects who all follow a rule
_PANEL = 20  # raters. More are a crowd, in which some are always odd
_NO_ANSWER = ("none", "nil", "?", "-", "--", "skip", "skipped", "missing", "n.a.", "k.a.", "<null>")


class Doubt(NamedTuple):
    cause: str
    remedy: str = ""
    strong: bool | np.bool_ = False
    settled_by: tuple[str, ...] | None = None  # as in a `Question`, if a model can settle it


@dataclass(frozen=True)
class Reading:
    """A table, and what was made of it. The arrays are by rating, as the table has them."""

    table: Table
    layout: Layout
    choices: Choices
    ratings: RatingsRecord
    spare: list[int]  # the columns with no use yet
    modelled: list[int]  # those that the user named for a model
    raters: tuple[str, ...]
    rows: IntArray
    subject: IntArray
    rater: IntArray
    texts: np.ndarray

    def codes(self, column: int) -> IntArray:
        return pd.factorize(self.table.cells[:, column])[0][self.rows]

    @cached_property
    def numbers(self) -> FloatArray:
        """Each rating as a number, or as the code behind its label; NaN for a word."""
        coded = [self.table.codes.get(i, {}) for i in self.layout.ratings]
        codes = {label: code for own in coded for code, label in own.items()}
        keys = each_text(self.texts, lambda text: codes.get(text, key_of(text)))
        return each_text(keys, lambda key: key if isinstance(key, float) else np.nan, float)

    @cached_property
    def on_common_scale(self) -> BoolArray:
        """Which ratings are on a scale that was inferred, and that the raters share."""
        codes = self.ratings.codes
        own = [x.rater for x in codes.own_scales] + [x.rater for x in codes.markers]
        return ~np.isin(self.raters, own)[self.rater] & (self.choices.levels is None)

    @property
    def is_panel(self) -> bool:
        """Whether a few named raters use a scale with an order."""
        codes = self.ratings.codes
        return len(self.raters) <= _PANEL and not (
            codes.anonymous or codes.markers or codes.unordered
        )


def no_rater(read: Reading) -> Doubt | None:
    names, chosen = read.ratings.raters, read.choices.rater_columns is not None
    if read.ratings.codes.anonymous or (chosen and not read.table.roles):
        return None
    kinds = [words(name)[:1] for name in names[:100]]  # "Site A" and "Site B" are raters
    named = [n for n, kind in zip(names, kinds, strict=False) if kinds.count(kind) == 1]
    found = {n: "has the name of something else" for n in named if names_no_rater(n)}
    if read.layout.rater is None and 2 < len(names) <= _PANEL and not read.ratings.codes.scales:
        found |= _unlike_raters(read.ratings)
    weak = {n: "may be the truth" for n in named if names_reference(n)}
    if not (found or weak):
        return None
    (name, why), *more = (found or weak).items()
    alone = None if more else name
    groups = f"; if it names groups of subjects, {option('population', alone)}"
    return Doubt(
        f'"{name}" would be taken as a rater, but {why}.',
        "If it is worked out from the other ratings or describes the subject, give "
        f"{option('ignore', [*several(read.choices.ignore), *(found or weak)])}; if it is the "
        f"truth, {option('truth', alone)}{groups if read.layout.rater is None else ''}.",
        strong=bool(found),
    )


def _unlike_raters(ratings: RatingsRecord) -> dict[str, str]:
    """The columns that their ratings give away, each with the reason."""
    codes, found = ratings.codes, {}
    rows = codes.subject < likeness.GLANCE
    grid = np.full((codes.subject[rows].max(initial=0) + 1, len(ratings.raters)), np.nan)
    grid[codes.subject[rows], codes.rater[rows]] = codes.level[rows]
    alike = np.nan_to_num(np.abs(likeness.pairwise(grid, ratings.ordered)))
    np.fill_diagonal(alike, 0)
    for j, name in enumerate(ratings.raters):
        others = np.delete(grid, j, axis=1)
        whole = np.isfinite(grid[:, j]) & (np.isfinite(others).sum(axis=1) > 1)
        if (size := whole.sum()) < 10:
            continue
        own, others = grid[whole, j], others[whole]
        values, uses = np.unique_counts(own)
        votes = (others[:, :, None] == np.arange(len(ratings.levels))).sum(axis=1)
        lead = 2 * votes.max(axis=1) - votes.sum(axis=1)  # of the commonest level, over the rest
        agreed, majority = lead == votes.sum(axis=1), votes.argmax(axis=1)
        foreign = 1 - np.isin(own, others).mean()
        unrelated = alike[j].max() < min(3 / np.sqrt(size), alike.max() / 2)
        in_blocks = np.count_nonzero(np.diff(own)) < len(values) and not codes.from_patterns
        fewest = min(len(set(x[np.isfinite(x)])) for x in others.T)
        two_of_many = values.tolist() == [0, 1] and uses.min() >= size / 4 and fewest > 2
        is_varied = size >= _TELLING and len(values) > 1 and uses.min() >= 3
        if (
            size >= _TELLING
            and 2 < agreed.sum() < size - 2
            and len({*zip(own, agreed, strict=True)}) == len(values) == 2
        ):
            if alike[j].sum() == alike.sum(axis=1).min():  # of three, each says so of the other two
                found[name] = "only says whether the others agree"
        elif foreign > 0.9 or (is_varied and foreign > 0.2 and (unrelated or in_blocks)):
            found[name] = "has values that no other rater gives"
        elif is_varied and size >= ENOUGH and unrelated and (in_blocks or two_of_many):
            found[name] = "has nothing to do with the others' ratings"
        is_last, narrow = j == len(ratings.raters) - 1, (lead > 0) & (lead <= 2) & ~agreed
        if is_last and narrow.sum() >= _TELLING and (own == majority)[lead > 0].all():
            found[name] = "always sides with the majority of the others"
    return found if 2 * len(found) < len(ratings.raters) else {}


def stray_numbers(read: Reading) -> Doubt | None:
    """Numbers that stand apart from the scale: codes for a missing rating, and typing errors."""
    markers = [read.raters.index(marker.rater) for marker in read.ratings.codes.markers]
    doubts = []
    for own in (read.on_common_scale, *(read.rater == j for j in markers)):
        given = own & np.isfinite(read.numbers)
        values, uses = np.unique_counts(read.numbers[given])
        if len(values) < 2 or not (strays := _strays(values, uses)):
            continue
        apart, rest = given & np.isin(read.numbers, strays), np.setdiff1d(values, strays)
        gaps = np.maximum(np.array(strays) - rest[-1], rest[0] - np.array(strays))
        strong = gaps.max() > 4 * max(float(np.ptp(rest)), 1)
        if own is read.on_common_scale and not strong:
            evidence, is_plain = max(_unfollowed(read, given & ~apart, x) for x in strays)
            strong = is_plain and evidence > (0 if gaps.min() > 3 else 2)
            if gaps.max() == 1 and evidence < 0.5 and apart.sum() > given.sum() / 10:
                continue  # a scale from -1
        texts = pd.unique(read.texts[apart]).tolist()
        where = (
            f"{counted(int(apart.sum()), 'rating')}, first in {read.table.row(read.rows[apart][0])}"
        )
        cause = (
            f"{listing([f'"{text}"' for text in texts])} ({where}) stands apart from the rest, "
            f"which run from {rest[0]:g} to {rest[-1]:g}."
        )
        missing = option("missing", [*several(read.choices.missing), *texts])
        doubts.append(
            Doubt(cause, f"Correct it; or, if it means no rating, give {missing}.", strong)
        )
    return max(doubts, key=lambda doubt: bool(doubt.strong), default=None)


def _strays(values: np.ndarray, uses: IntArray) -> list[float]:
    """Usual codes; and rare numbers far outside an even scale, such as a key struck twice."""
    codes = missing_codes(values.tolist())
    usual = values[(uses > max(1, 0.02 * uses.sum())) & ~np.isin(values, codes)]
    if not 1 < len(usual) <= MOST_LEVELS or (np.diff(usual) != 1).mean() > 0.3:
        return codes
    gaps = np.maximum(values - usual[-1], usual[0] - values)
    far = values[gaps >= max(5, np.ptp(usual))]
    return (
        [*codes, *far]
        if len(far) <= 5 and not ((gaps > 2) & ~np.isin(values, far)).any()
        else codes
    )


def _unfollowed(read: Reading, sound: BoolArray, stray: float) -> tuple[float, bool]:
    """By how many standard errors others rate a stray's subjects less extreme than the scale's end.

    Were it a real level beyond that end, they would rate them more extreme. With it comes whether
    raters agree well enough on that end, and share the stray, for this to be plain.
    """
    rest, subject = read.numbers[sound], read.subject
    scores = np.where(sound, read.numbers - rest.mean(), 0) / max(rest.std(), 1e-9)
    scores *= np.sign(stray - rest.mean())
    visit = pd.factorize(subject * len(read.raters) + read.rater)[0]
    others, totals = (
        np.bincount(subject, x)[subject] - np.bincount(visit, x)[visit] for x in (sound, scores)
    )
    own, at_end = ((others > 0) & x for x in (read.numbers == stray, scores == scores.max()))
    if not (own.any() and at_end.any()):
        return 1.0, True
    (mean, root), (mean_at_end, root_at_end) = (
        (np.mean(totals[x] / others[x]), np.sqrt(len(set(subject[x])))) for x in (own, at_end)
    )
    is_shared = len(set(read.rater[own])) > 1 or root < 3
    return (mean_at_end - mean) * root, is_shared and mean_at_end > max(0.15, 2 / root_at_end)


def gaps(read: Reading) -> Doubt | None:
    values, uses = np.unique_counts(read.numbers[read.on_common_scale])
    labelled = any(i in read.table.orders for i in read.layout.ratings)
    if len(values) < 3 or labelled or read.choices.grouping or read.choices.unordered:
        return None
    rest = sorted(set(values.tolist()) - (set(_strays(values, uses)) - {-1.0}))
    if np.isnan(values).any() or len({round(b - a, 9) for a, b in pairwise(rest)}) < 2:
        return None
    return Doubt(
        f"the scale {listing([*map(as_text, rest)], MOST_LEVELS)} has gaps, and only these count.",
        f"If it has levels that nobody used, list it with {option('levels')}; if one of these "
        f"means no rating, name it with {option('missing')}.",
    )


def joined_codes(read: Reading) -> Doubt | None:
    texts = pd.unique(read.texts[read.on_common_scale]).tolist()
    found = [own for key, own in spelt_variously(texts).items() if isinstance(key, float)]
    if not found or read.choices.grouping or read.choices.exact_labels:
        return None
    shown = listing([" and ".join(f'"{text}"' for text in own) for own in found], 5)
    # Sections are numbered 1.1, 1.2, ... 1.10, while padded numbers also have 1.20.
    are_sections = all(re.fullmatch(r"\d+(\.([1-9]|1\d))?", text) for text in texts)
    are_sections &= 2 * sum(not text.isdigit() for text in texts) > len(texts)
    order = sorted(texts, key=lambda t: [*map(int, t.split("."))]) if are_sections else None
    return Doubt(
        f"{shown} would be taken as one number.",
        f"If they are different codes, give {option('levels', order)}.",
        strong=are_sections,
    )


def missing_label(read: Reading) -> Doubt | None:
    found = [label for label in read.ratings.levels if key_of(label) in _NO_ANSWER]
    if (
        read.ratings.ordered
        or read.choices.levels is not None
        or not found
        or "+" in read.ratings.levels
    ):
        return None
    cause = f'"{found[0]}" is taken as a label like any other.'
    return Doubt(cause, f"If it means no rating, give {option('missing', found)}.")


def backwards(read: Reading) -> Doubt | None:
    ratings, codes = read.ratings, read.ratings.codes
    if codes.unordered or codes.markers or codes.anonymous:
        return None
    if (followed := concordance(ratings)).correlation.min() > -0.1:
        return None
    if read.is_panel and len(ratings.raters) > 2:  # several such raters would hide one another
        backward = backward_raters(ratings)
        followed = concordance(turned(ratings, backward))
        followed = followed._replace(correlation=np.where(backward, -followed.correlation, 0))
    against = (followed.correlation < -0.25) & followed.is_significant(-followed.correlation)
    if not len(found := np.flatnonzero(against)[: 1 if len(ratings.raters) == 2 else None]):
        return None
    declared = {own.rater for own in codes.own_scales}
    scales = scales_by_rater(ratings)
    if read.choices.grouping:  # the remedy needs the levels as they were written
        scales = [tuple(map(as_text, np.unique(read.numbers)))] * len(scales)
    levels = {ratings.raters[j]: scales[j][::-1] for j in found[:5]}
    sees_most = followed.sizes[found].min() >= max(20, len(ratings.subjects) / 3)
    return Doubt(
        f"rater {listing([ratings.raters[j] for j in found], 5)} rates low where the "
        "others rate high.",
        f"If the scale runs backwards, give {option('rater_levels', levels)}.",
        strong=read.is_panel
        and len(ratings.raters) > 2
        and sees_most
        and not declared >= {*levels},
        settled_by=(),
    )


def lone_level(read: Reading) -> Doubt | None:
    ratings = read.ratings
    if (
        not read.is_panel
        or ratings.codes.scales
        or len(ratings.raters) < 3
        or len(ratings) < 3 * ENOUGH
    ):
        return None
    uses = level_uses(ratings)
    lone = np.flatnonzero(np.count_nonzero(uses, axis=0) == 1)
    shown = listing(
        [f'"{ratings.levels[k]}" by {ratings.raters[uses[:, k].argmax()]}' for k in lone], 5
    )
    cause = f"a level was given by one rater alone ({shown})."
    return Doubt(cause, "Check that it is no slip.") if shown else None


def short_scale(read: Reading) -> Doubt | None:
    """A rater who seems to have a binary scale among longer ones."""
    ratings = read.ratings
    if not read.is_panel or ratings.codes.scales or len(ratings.levels) < 3:
        return None
    uses = level_uses(ratings)
    beyond = uses[:, 2:].sum(axis=1)
    expected = uses.sum(axis=1) * beyond.sum() / len(ratings)
    if not len(short := np.flatnonzero((beyond == 0) & (expected > ENOUGH / 3))):
        return None
    names = [ratings.raters[j] for j in short]
    fewer = names if 2 * len(names) <= len(uses) else [n for n in ratings.raters if n not in names]
    lone_zero = ratings.levels[0] == "0" and not np.delete(uses[:, 0], short).any()
    return Doubt(
        f"rater {listing(names, 5)} gave only the two lowest levels, and may have a "
        "scale of their own.",
        f"The measures of agreement need one scale: for those, give {option('ignore', fewer)}. "
        f"For a model, give {option('rater_levels', dict.fromkeys(names, ratings.levels[:2]))}.",
        strong=bool(lone_zero and uses[short, :2].all() and len(ratings.levels) > 3),
    )


def contradicted_order(read: Reading) -> Doubt | None:
    """Raters agree much better in another order, and in that one as on a real scale."""
    ratings = read.ratings
    codes, size = ratings.codes, len(ratings.levels)
    if codes.unordered or codes.scales or size < 3 or size * len(ratings.subjects) > 10**7:
        return None
    cells = codes.subject * size + codes.level
    counts = np.bincount(cells, minlength=len(ratings.subjects) * size).reshape(-1, size)
    counts = counts[counts.sum(axis=1) > 1]
    if len(used := np.flatnonzero(counts.sum(axis=0) >= 10)) < 3:
        return None
    weights, counts = 1 / (counts.sum(axis=1) - 1), counts[:, used]
    together = (counts.T * weights) @ counts - np.diag(weights @ counts)  # pairs of ratings
    if not (margins := together.sum(axis=0)).all():
        return None

    def correlation(scores: IntArray) -> float:
        centred = scores - np.average(scores, weights=margins)
        return float(centred @ together @ centred / (margins @ centred**2))

    # Correspondence analysis. On a real scale the first axis orders the levels, and each later
    # one is clearly weaker, down to noise. Among mere labels some are about equal.
    strengths, axes = np.linalg.eigh(together / np.sqrt(np.outer(margins, margins)))
    order, first = np.argsort(axes[:, -2] / np.sqrt(margins)), strengths[-2::-1][:3]
    gain = correlation(np.argsort(order)) - correlation(np.arange(len(used)))
    fading = (first[1:] < np.maximum(0.7 * first[:-1], 0.2)).all()
    if not fading or gain < max(0.1, (2 + size / 5) / np.sqrt(margins.sum() / 2)):
        return None
    levels = [ratings.levels[k] for k in used[order if order[0] < order[-1] else order[::-1]]]
    whole = levels if len(used) == size else None
    return Doubt(
        f"the scale is read as {listing(ratings.levels, 30)}, but raters confuse its levels as if "
        f"it ran {listing(levels, 30)}, or the reverse.",
        f"Give the order, lowest first, with {option('levels', whole)}; an answer that is no "
        f"step of it with {option('off_scale')}; or "
        f"{option('unordered', True)} if there is no order.",
    )
