"""The layout of a study for the agreement model, which has crossed effects and no classes."""

from dataclasses import dataclass

import numpy as np

from raterlens.common.arrays import FloatArray
from raterlens.common.ragged import distinct_rows
from raterlens.data.ratings import Ratings
from raterlens.likelihood.design import Design
from raterlens.models.layout.conditions import condition_codes, with_views
from raterlens.models.layout.structure import Structure
from raterlens.models.layout.study import StudyLayout, common_coords
from raterlens.models.priors.stated import Priors


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossedLayout(StudyLayout):
    # For "subject" and "rater", by (cell, term): 1 for the intercept, then the slopes' covariates.
    effect_rows: dict[str, FloatArray]


def lay_out_crossed(
    ratings: Ratings, priors: Priors, structure: Structure, refinement: int
) -> CrossedLayout:
    profiles, codes = structure.read(ratings), ratings.codes
    structure.require_full_rank(profiles)
    kinds = np.column_stack([codes.rater, profiles])
    first, cell = distinct_rows(kinds)
    of_cells = profiles.iloc[first]
    rows = {effect.role: effect.rows(of_cells) for effect in (structure.subject, structure.rater)}
    varying = rows["subject"][cell, 1 : structure.subject.dimensions]
    design = Design(
        subjects=codes.by_subject(codes.subject),
        cells=codes.by_subject(cell),
        cutpoint_sets=condition_codes(ratings, structure)[first],
        n_levels=len(ratings.levels),
        extremes=np.zeros(1, dtype=np.int64),
        log_factors=np.zeros((len(ratings.subjects), 1)),
        populations=np.zeros(len(ratings.subjects), dtype=np.int64),
        pairs=codes.first_readings() if structure.paired else None,
        slope_sizes=tuple(np.bincount(codes.subject, z**2).max() for z in varying.T),
        refinement=refinement,
    )
    coords = common_coords(ratings, design, structure) | {
        "rater_dimension": tuple(map(str, range(structure.rater.dimensions))),
        **structure.subject.coords(),
        **structure.rater.coords(),
    }
    coords |= {"subject_rater_term": ("intercept",)} if structure.paired else {}
    return CrossedLayout(
        ratings=ratings,
        priors=priors,
        coords=coords,
        design=with_views(design, ratings, structure),
        structure=structure,
        profiles=profiles,
        rater_of_cell=codes.rater[first],
        covariates=structure.fixed.matrix(of_cells),
        effect_rows=rows,
    )
