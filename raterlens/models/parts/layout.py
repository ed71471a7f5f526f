"""The layout of a study for the models with latent classes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Tensor, distinct_rows
from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.likelihood.design import Design
from raterlens.models.core.coding import Profiles, one_rating_each
from raterlens.models.core.evidence import agree_beyond_chance, directions
from raterlens.models.core.layout import (
    StudyLayout,
    common_coords,
    condition_codes,
    with_shared_errors,
)
from raterlens.models.core.priors import ACCURACIES, Priors
from raterlens.models.core.structure import Structure
from raterlens.models.parts import truth

# The weight of a subject whose covariates are not known. It counts only in a mean of no others.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Form:
    classes: int
    subjects: str  # none, normal or mixture
    raters: str  # none, shift, free, normal or mixture
    certain: bool = False
    of_labels: bool = False  # the ratings are taken as unordered
    numbered: bool = False  # of the label model: its classes do not carry the labels' names
    # The labels of groups of raters, each group with cutpoints and scales of its own.
    groups: tuple[str, ...] = ()

    @property
    def random_raters(self) -> bool:
        return self.raters in ("normal", "mixture")


def allowing_named_priors(form: Form, ratings: Ratings, priors: Priors) -> Form:
    """The form in which priors on named raters' accuracy can be stated, if there are any."""
    if not priors.keys() & set(ACCURACIES):
        return form
    if form.classes != 2:
        fault = f"two classes, not {form.classes}"
    elif form.certain or form.subjects == "mixture":
        fault = "no subject effect or a normal one, since under a mixture they are not parameters"
    elif form.raters == "shift" and (len(ratings.levels) > 2 or "rater_shift" in priors):
        fault = f"free raters: give {option('raters', 'free')}, or {option('rater_effect', 'free')}"
    elif "rater_spread" in priors:
        fault = "raters who are not pooled: leave out rater_spread"
    else:
        return replace(form, raters="free")  # on two levels a shift is a free cutpoint
    raise InputError(f"Priors on sensitivity and specificity need {fault}.")


@dataclass(frozen=True, eq=False)
class Strata:
    """A stratum is one population, cluster and subgroup, at one value of each covariate."""

    of_subject: IntArray
    population: IntArray  # the rest are by stratum
    cluster: IntArray  # -1 where clusters have no effects, and for a new subject
    subgroup: IntArray
    covariates: FloatArray  # (stratum, covariate), centred and in standard units
    sizes: FloatArray  # how many subjects each stands for in a mean

    def averaging(self, populations: int) -> FloatArray:
        """By (population, stratum), the weights of a mean over each population's subjects."""
        weights = (self.population == np.arange(populations)[:, None]) * self.sizes
        return weights / weights.sum(axis=1, keepdims=True).clip(_NEGLIGIBLE)


def find_strata(ratings: Ratings, structure: Structure, profiles: Profiles, classes: int) -> Strata:
    codes, coding = ratings.codes, structure.prevalence
    rating_of = one_rating_each(codes.subject, len(ratings.subjects))
    # Covariates are kept with the ratings, so those of a subject with no rating are not known.
    unknown = (rating_of < 0) & bool(coding.names or structure.subgroups)
    if coding.names:
        _require_unverified(ratings, unknown)
    own, none = profiles.iloc[rating_of], np.zeros_like(rating_of)
    columns = [
        codes.population.codes if codes.population and classes > 1 else none,
        codes.cluster.codes
        if codes.cluster and codes.cluster_effects and classes == 2
        else none - 1,
        np.where(unknown, 0, structure.subgroup_of(own)),
    ]
    covariates = (coding.matrix(own) - coding.means) / coding.units
    covariates[unknown] = 0  # their means
    if not (coding.names or structure.subgroups or (columns[1] >= 0).any()):
        # Then each population is a stratum, even one that a resample has left empty.
        every = np.arange(len(codes.population.labels) if codes.population and classes > 1 else 1)
        sizes = np.bincount(columns[0], minlength=len(every)).astype(float)
        return Strata(
            columns[0].copy(), every, 0 * every - 1, 0 * every, np.zeros((len(every), 0)), sizes
        )
    keys = np.column_stack([*columns, covariates])
    first, stratum = distinct_rows(keys)
    population, cluster, subgroup = (column[first] for column in columns)
    sizes = np.bincount(stratum, np.where(unknown, _NEGLIGIBLE, 1)).astype(float)
    return Strata(stratum, population, cluster, subgroup, covariates[first], sizes)


def _require_unverified(ratings: Ratings, unknown: BoolArray) -> None:
    """A known class at unknown covariates has no place in the regression."""
    truth = ratings.codes.truth
    if truth and (found := np.flatnonzero(unknown & (truth.codes >= 0))).size:
        raise InputError(
            f"There is a truth but no rating for {counted(len(found), 'subject')} "
            f"({listing([ratings.subjects[i] for i in found], 5)}). Covariates are kept with the "
            "ratings, so theirs are not known, and the prevalence depends on them. Remove those "
            "subjects, or leave their truth empty."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassLayout(StudyLayout):
    form: Form
    verified: IntArray  # by subject, the true class; -1 where it is not known
    modelled: IntArray  # the raters in `coords`: all but those on a panel of experts
    group_of: IntArray  # by modelled rater, a position in `form.groups`, or else 0
    set_of: IntArray  # by modelled rater, whose cutpoints are theirs
    strata: Strata  # the likelihood's "populations"
    subgroup_of_cell: IntArray

    @property
    def has_few_verified(self) -> bool:
        """Whether under three in ten of the subjects are verified, and under 100."""
        return self.verified_share < 0.3 and int((self.verified >= 0).sum()) < 100

    @property
    def verified_share(self) -> float:
        """The share of the rated subjects whose class is known."""
        return float((self.verified >= 0)[np.unique(self.design.subjects)].mean())

    @property
    def picked(self) -> BoolArray:
        """By subject, whether they are in the study because of their known class."""
        return self.design.populations != self.strata.of_subject

    @property
    def population_shares(self) -> FloatArray:
        sizes, labels = self.strata.sizes, self.coords.get("population", ())
        return np.bincount(self.strata.population, sizes, len(labels)) / sizes.sum()

    def by_cell(self, figures: Tensor) -> Tensor:
        """Free raters' figures by (class, cell), from those by ([condition,] class, rater)."""
        by_set = figures.swapaxes(0, 1).reshape((2, -1)) if self.by_condition else figures
        return by_set[:, self.design.cutpoint_sets]

    @cached_property
    def raters_agree(self) -> bool:
        """Whether they do so beyond chance; or never meet, so that it cannot be told."""
        return agree_beyond_chance(self.ratings, as_labels=self.form.of_labels)

    @cached_property
    def typical_covariates(self) -> FloatArray:
        """One row, with each covariate at its mean or its reference category."""
        return self.structure.fixed.matrix(self.structure.typical)

    @cached_property
    def raters_covariates(self) -> FloatArray:
        """A row for each modelled rater: their own traits, with typical values for the rest."""
        return self.structure.fixed.matrix(self.raters_profiles.iloc[self.modelled])


def lay_out_classes(
    ratings: Ratings,
    priors: Priors,
    form: Form,
    structure: Structure,
    refinement: int,
    quadrature: str = "auto",
    groups: IntArray | None = None,
) -> ClassLayout:
    """Lay a study out. `groups` gives each rater's, or -1 for an expert who is only on a panel."""
    form, codes = allowing_named_priors(form, ratings, priors), ratings.codes
    verified = truth.verified_classes(ratings, form.classes)
    profiles = structure.read(ratings)
    structure.require_full_rank(profiles)

    groups = np.zeros(len(ratings.raters), dtype=np.int64) if groups is None else groups
    modelled = np.flatnonzero(groups >= 0)
    group_of = groups[modelled]
    set_of = np.arange(len(modelled)) if form.raters == "free" else group_of

    rows = np.flatnonzero(groups[codes.rater] >= 0)
    rater = np.searchsorted(modelled, codes.rater[rows])
    # Raters who have no effects of their own share their cells.
    kinds = np.column_stack(
        [
            group_of[rater] if form.raters == "none" else rater,
            profiles[structure.of_ratings].iloc[rows],
        ]
    )
    first, cell = distinct_rows(kinds)
    cells = np.full(len(ratings), -1)
    cells[rows] = cell

    classes, population = np.arange(form.classes), codes.population if form.classes > 1 else None
    possible = (verified[:, None] < 0) | (verified[:, None] == classes)
    strata = find_strata(ratings, structure, profiles, form.classes)
    condition = condition_codes(ratings, structure)
    picked = (verified >= 0) & (codes.verified_by == "class")
    picked_offset = len(strata.sizes) if picked.any() else 0
    design = Design(
        subjects=codes.by_subject(codes.subject),
        cells=codes.by_subject(cells),
        cutpoint_sets=set_of[rater[first]] + condition[rows[first]] * len(modelled),
        n_levels=len(ratings.levels),
        extremes=np.where(classes > 0, len(ratings.levels) - 1, 0),
        log_factors=np.where(possible, 0, -np.inf),
        populations=strata.of_subject + picked * picked_offset,
        picked_offset=picked_offset,
        quadrature=quadrature,
        refinement=refinement,
    )
    coords = common_coords(ratings, design, structure) | {
        "class": tuple(map(str, classes)),
        "rater": tuple(ratings.raters[j] for j in modelled),
        "mixture_term": ("weight", "spread"),
    }
    coords |= {"group": form.groups} if form.groups else {}
    coords |= {"population": population.labels} if population else {}
    if structure.prevalence.names:
        coords["prevalence_covariate"] = structure.prevalence.names
    if codes.cluster and (strata.cluster >= 0).any():
        coords["cluster"] = codes.cluster.labels
    return ClassLayout(
        ratings=ratings,
        priors=priors,
        coords=coords,
        design=with_shared_errors(design, ratings, structure),
        structure=structure,
        profiles=profiles,
        rater_of_cell=rater[first],
        covariates=structure.fixed.matrix(profiles.iloc[rows[first]]),
        form=form,
        verified=verified,
        modelled=modelled,
        group_of=group_of,
        set_of=set_of,
        strata=strata,
        subgroup_of_cell=structure.subgroup_of(profiles.iloc[rows[first]]),
    )


def require_one_scale(ratings: Ratings) -> None:
    if ratings.codes.scales:
        raise InputError(
            "The raters' scales differ in length, so their levels cannot be compared. Only the "
            f"accuracy model, or the ROC model with {option('raters', 'free')}, can take them; or "
            f"cut the longer with {option('positive_from')}."
        )


def last_cutpoints(ratings: Ratings) -> IntArray:
    """The position of each rater's last cutpoint, by (rater, 1)."""
    return np.array([len(scale) - 2 for scale in ratings.codes.scales])[:, None]


def past_last_cutpoint(ratings: Ratings) -> BoolArray:
    """By (rater, threshold), whether that lies beyond the rater's own, shorter scale."""
    return np.arange(len(ratings.levels) - 1) > last_cutpoints(ratings)


def cutpoint_places(ratings: Ratings) -> tuple[IntArray, IntArray]:
    """Indices by (rater, threshold) that make each shorter scale repeat its last cutpoint."""
    last = last_cutpoints(ratings)
    return np.arange(len(last))[:, None], np.arange(last.max() + 1).clip(max=last)


def level_scores(ratings: Ratings) -> FloatArray:
    """Scores by (rater, level), evenly from 0 at the lowest level in use to 1 at the highest.

    Those of a rater who runs backwards fall instead.
    """
    levels, used = np.arange(len(ratings.levels)), np.unique(ratings.codes.level)
    if ratings.codes.scales:
        scores = (levels / (last_cutpoints(ratings) + 1)).clip(max=1)
    else:
        used = used if len(used) > 1 else levels  # a blank design, to simulate
        scores = np.interp(levels, used, np.linspace(0, 1, len(used)))
    return np.where(directions(ratings)[:, None] < 0, 1 - scores, scores)


def on_longest_scale(concentrations: FloatArray, levels: int) -> FloatArray:
    """A shorter scale's Dirichlet concentrations, by (..., level), on a scale of so many `levels`.

    Its top level is the sum of all from its place up, which share its concentration. Sums of a
    Dirichlet are Dirichlet, so this is exact.
    """
    parts = levels - concentrations.shape[-1] + 1
    top = np.repeat(concentrations[..., -1:] / parts, parts, axis=-1)
    return np.concatenate([concentrations[..., :-1], top], axis=-1)
