"""The layout of a study for the models with latent classes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Tensor
from raterlens.common.ragged import distinct_rows
from raterlens.data.ratings import Ratings
from raterlens.likelihood.design import Design
from raterlens.models.layout import truth
from raterlens.models.layout.coding import one_rating_each
from raterlens.models.layout.conditions import condition_codes, with_views
from raterlens.models.layout.form import Form, allowing_named_priors
from raterlens.models.layout.strata import Strata, find_strata
from raterlens.models.layout.structure import Structure
from raterlens.models.layout.study import StudyLayout, common_coords
from raterlens.models.priors.stated import Priors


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
    def verified_share(self) -> float:
        """Among the subjects who have a rating."""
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
        """By (class, cell), from (class, rater), or (condition, class, rater). For free raters."""
        by_set = figures.swapaxes(0, 1).reshape((2, -1)) if self.by_condition else figures
        return by_set[:, self.design.cutpoint_sets]

    @cached_property
    def typical_covariates(self) -> FloatArray:
        """One row, with each covariate at its mean or its reference category."""
        return self.structure.fixed.matrix(self.structure.typical)

    @cached_property
    def raters_covariates(self) -> FloatArray:
        """A row for each modelled rater: their own traits, with typical values for the rest."""
        profiles = self.structure.typical.iloc[np.zeros(len(self.modelled), dtype=int)].copy()
        rating_of = one_rating_each(self.ratings.codes.rater, len(self.ratings.raters))
        for name in self.structure.of_raters:
            profiles[name] = self.profiles[name].to_numpy()[rating_of[self.modelled]]
        return self.structure.fixed.matrix(profiles)


def lay_out_classes(
    ratings: Ratings,
    priors: Priors,
    form: Form,
    structure: Structure,
    refinement: int,
    quadrature: str = "auto",
    groups: IntArray | None = None,
) -> ClassLayout:
    """`groups` gives each rater's group, or -1 for an expert who enters only through a panel."""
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
        design=with_views(design, ratings, structure),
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
