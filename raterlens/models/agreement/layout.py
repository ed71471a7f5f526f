"""The layout of a study for the agreement model: crossed effects, and perhaps slopes on them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from raterlens.common.arrays import FloatArray, IntArray, Tensor, Values, distinct_rows
from raterlens.common.notices import InputError, listing
from raterlens.data.ratings import Ratings
from raterlens.likelihood.design import Design
from raterlens.models.agreement import AgreementOptions
from raterlens.models.core.coding import Coding, Profiles, constant_within
from raterlens.models.core.layout import (
    StudyLayout,
    common_coords,
    condition_codes,
    with_shared_errors,
)
from raterlens.models.core.structure import Structure
from raterlens.models.parts.layout import require_one_scale

_MOST_VARYING_SUBJECT_SLOPES = 2


class RandomEffect:
    """The effect of a unit with slope covariates z is z' L e, with e standard normal.

    L is lower triangular, with `<role>_scale` on its diagonal and `<role>_tilt` below, and acts on
    covariates measured from the typical profile in standard units.

    Where z never varies within a unit, only the variance z' L L' z shows in the ratings, so e has
    one dimension. If z then takes too few values to determine L, as a yes/no trait does, each of
    its groups simply has a scale of its own.

    The methods that take `values` serve the PyMC block, with tensors, and the reported quantities,
    with arrays of draws.
    """

    def __init__(
        self, role: str, coding: Coding, data: Profiles, unit: IntArray, typical: Profiles
    ) -> None:
        self.role, self.coding = role, coding
        self.scale, self.tilt = f"{role}_scale", f"{role}_tilt"
        self._origin = coding.matrix(typical)
        self.groups: Profiles | None = None
        self.labels = ("intercept", *coding.names)

        rows = self.rows(data)
        self.varies = not constant_within(rows, unit)
        self.dimensions = len(self.labels) if self.varies else 1
        if coding.names and not _determines_covariance(rows, unit):
            distinct, first = np.unique(rows, axis=0, return_index=True)
            if self.varies or _rank(distinct, distinct) < len(distinct):
                raise InputError(
                    f"The {role} slopes on {listing(coding.names)} are not identified: these "
                    f"covariates take too few values, between and within {role}s. Leave one out."
                )
            names = [variable.name for variable in coding.variables]
            self.groups = data.iloc[first][names].sort_values(names)
            self.labels = describe(coding, self.groups)
        size = len(self.labels)
        self._below = np.tril_indices(size if self.groups is None else 0, -1)

    def coords(self) -> dict[str, tuple[str, ...]]:
        pairs = tuple(
            f"{self.labels[i]}, {self.labels[j]}" for i, j in zip(*self._below, strict=True)
        )
        return {f"{self.role}_term": self.labels} | ({f"{self.role}_terms": pairs} if pairs else {})

    def rows(self, profiles: Profiles) -> FloatArray:
        """z for each profile; with groups, an indicator of the group."""
        if self.groups is None:
            slopes = (self.coding.matrix(profiles) - self._origin) / self.coding.units
            return np.column_stack([np.ones(len(profiles)), slopes])
        values = profiles[self.groups.columns].to_numpy()
        rows = (values[:, None] == self.groups.to_numpy()).all(axis=-1)
        if not rows.any(axis=1).all():
            raise InputError(f"The {self.role} variance is known only for: {listing(self.labels)}.")
        return rows.astype(float)

    def factor(self, values: Mapping[str, Tensor]) -> Tensor:
        """L, by (..., term, term)."""
        size = len(self.labels)
        factor = np.eye(size) * values[self.scale][..., None, :]
        if self.tilt in values:
            places = np.zeros((size, size, len(self._below[0])))
            places[(*self._below, range(places.shape[-1]))] = 1
            factor = factor + (places * values[self.tilt][..., None, None, :]).sum(axis=-1)
        return factor

    def components(self, values: Mapping[str, Tensor], rows: FloatArray) -> Tensor:
        """z' L, by (..., row, term). Products of two rows of it give covariances."""
        return (rows[:, :, None] * self.factor(values)[..., None, :, :]).sum(axis=-2)

    def loadings(self, values: Mapping[str, Tensor], rows: FloatArray) -> Tensor:
        """The weights on e, by (..., row, dimension)."""
        if self.tilt not in values:
            return (rows * values[self.scale][..., None, :]).sum(axis=-1)[..., None]
        components = self.components(values, rows)
        return components if self.varies else ((components**2).sum(axis=-1) ** 0.5)[..., None]

    def variance(self, values: Values, rows: FloatArray) -> FloatArray:
        return (self.components(values, rows) ** 2).sum(axis=-1)

    def covariance(self, values: Values) -> FloatArray:
        """The covariance of the effect at the typical profile and its slopes, in natural units."""
        factor = self.factor(values) / np.array([1, *self.coding.units])[:, None]
        return factor @ factor.swapaxes(-1, -2)

    def from_variance(self, variance: FloatArray) -> Values:
        """Parameters from a variance, a variance for each group, or a `covariance`."""
        size, name = len(self.labels), f"{self.role}_variance"
        shape = (size, size) if len(self._below[0]) else (size,)
        if np.atleast_1d(variance).shape != shape:
            raise InputError(f"{name} needs the shape {shape}, for {listing(self.labels)}.")
        if len(shape) == 1 and (variance >= 0).all():
            return {self.scale: np.sqrt(np.atleast_1d(variance))}
        if (
            len(shape) == 1
            or (variance != variance.T).any()
            or np.linalg.eigvalsh(variance)[0] <= 0
        ):
            raise InputError(f"{name} is {variance.tolist()}, which is not a possible variance.")
        factor = np.linalg.cholesky(variance) * np.array([1, *self.coding.units])[:, None]
        return {self.scale: np.diag(factor), self.tilt: factor[self._below]}


def describe(coding: Coding, profiles: Profiles) -> tuple[str, ...]:
    return tuple(
        ", ".join(variable.label(row[variable.name]) for variable in coding.variables)
        for _, row in profiles.iterrows()
    )


def _determines_covariance(rows: FloatArray, unit: IntArray) -> bool:
    """Whether the covariances of ratings within units fix every entry of L L'."""
    size = rows.shape[1]
    distinct = np.unique(np.column_stack([unit, rows]), axis=0)
    same_unit = distinct[1:, 0] == distinct[:-1, 0]
    rows = distinct[:, 1:]
    first, second = np.vstack([rows, rows[1:][same_unit]]), np.vstack([rows, rows[:-1][same_unit]])
    return _rank(first, second) == size * (size + 1) // 2


def _rank(first: FloatArray, second: FloatArray) -> int:
    products = first[:, :, None] * second[:, None, :]
    return int(np.linalg.matrix_rank((products + products.swapaxes(1, 2)).reshape(len(first), -1)))


class CrossedStructure(Structure):
    """The coding of the covariates, with the subjects' and the raters' random effects."""

    def __init__(self, model: AgreementOptions, ratings: Ratings) -> None:
        # A group is a covariate, and has a rater variance of its own unless raters have slopes.
        group = [] if model.group is None else [model.group]
        super().__init__(
            ratings,
            list(dict.fromkeys([*model.covariates, *group])),
            model.baselines,
            condition=model.condition,
            group=model.group,
            noise=model.noise,
            slopes={"rater": model.rater_slopes or group, "subject": model.subject_slopes},
        )
        data, codes = self.read(ratings), ratings.codes
        self.rater, self.subject = (
            RandomEffect(role, self.codings[role], data, unit, self.typical)
            for role, unit in (("rater", codes.rater), ("subject", codes.subject))
        )
        if self.subject.dimensions > 1 + _MOST_VARYING_SUBJECT_SLOPES:
            raise InputError(
                f"Slopes that vary within a subject can have {_MOST_VARYING_SUBJECT_SLOPES} "
                f"columns, not {listing(self.subject.coding.names)}: each is one more integral."
            )
        for effect in (self.rater, self.subject):
            if effect.groups is not None:  # the first group exists, where a mean may not
                self.typical = self.typical.assign(**effect.groups.iloc[0])
        self.noise_origin = self.fixed.matrix(self.typical)[0]
        # Only on over two levels can how widely ratings spread be told from how well they agree. A
        # subject slope does the work of a loading.
        graded = len(ratings.levels) > 2 and len(np.unique(codes.level)) != 2
        unsloped = [i for i in self.noisy if self.fixed.names[i] not in self.subject.coding.names]
        self.has_loadings = graded and unsloped == self.noisy
        self.noisy = self.noisy if graded else unsloped

        # Whether a rater's repeated readings of a subject share an effect.
        wanted = model.within_rater is not False and model.condition is None
        self.paired = wanted and codes.count_repeats() > 0
        if model.within_rater and not self.paired:
            raise InputError(
                "Agreement within a rater needs repeated readings, and there are none."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossedLayout(StudyLayout):
    structure: CrossedStructure
    # For "subject" and "rater", by (cell, term): 1 for the intercept, then the slopes' covariates.
    effect_rows: dict[str, FloatArray]


def lay_out(
    model: Any, ratings: Ratings, structure: CrossedStructure, refinement: int
) -> CrossedLayout:
    require_one_scale(ratings)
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
        priors=model.priors,
        coords=coords,
        design=with_shared_errors(design, ratings, structure),
        structure=structure,
        profiles=profiles,
        rater_of_cell=codes.rater[first],
        covariates=structure.fixed.matrix(of_cells),
        effect_rows=rows,
    )
