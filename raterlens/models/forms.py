"""The choices that make a latent class model, and the parameters and priors that follow."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np

from raterlens.data.arrays import FloatArray
from raterlens.data.ratings import Ratings
from raterlens.models.parameters import (
    Contrast,
    Effect,
    MixedEffect,
    Parameter,
    Real,
    Scale,
    Share,
    Simplex,
)
from raterlens.models.priors import Priors, leaning_concentrations


@dataclass(frozen=True)
class Form:
    classes: int
    subjects: str  # none, normal or mixture
    raters: str  # none, shift, free, normal or mixture
    certain: bool = False
    # The labels of groups of raters, each group with cutpoints and scales of its own.
    groups: tuple[str, ...] = ()

    @property
    def random_raters(self) -> bool:
        return self.raters in ("normal", "mixture")


def parameters_of(
    form: Form,
    coords: Mapping[str, Sized],
    ratings: Ratings,
    priors: Priors,
    prevalence_prior: FloatArray,
) -> list[Parameter]:
    parameters: list[Parameter] = []

    def shape(*dims: str) -> tuple[int, ...]:
        return tuple(len(coords[dim]) for dim in dims)

    def add(kind: type[Parameter], name: str, dims: tuple[str, ...], prior: Any) -> None:
        parameters.append(kind(name, dims, shape(*dims), np.array(prior, dtype=float, order="C")))

    def by_class(name: str, default: Any, *dims: str) -> FloatArray:
        prior = priors.spread(name, default, shape("class"))
        return np.broadcast_to(prior.reshape(-1, *[1] * len(dims)), shape("class", *dims))

    if form.classes > 1:
        add(Simplex, "prevalence", ("class",), prevalence_prior)
    group = ("group",) if form.groups else ()
    sets = ("rater",) if form.raters == "free" else group
    lean = leaning_concentrations(ratings, form.classes, 4 if form.raters == "free" else 10)
    lean = priors.spread("level_probabilities", lean, lean.shape)
    dims = ("class", *sets, "level")
    add(
        Simplex,
        "level_probabilities",
        dims,
        np.broadcast_to(lean[:, None] if sets else lean, shape(*dims)),
    )
    if form.raters == "shift":
        add(Contrast, "rater_shift", ("class", "rater"), by_class("rater_shift", 1))
    for name, present in (
        ("subject_scale", form.subjects != "none"),
        ("rater_scale", form.random_raters),
    ):
        if present:
            add(Scale, name, ("class", *group), by_class(name, 1, *group))
    if form.certain:
        add(Share, "certain_share", ("class",), priors.spread("certain_share", (1, 3), (2, 2)))
    for name, free, kind in (
        ("subject_mixture", "subject_mixture", form.subjects),
        ("rater_mixture", "rater_shape", form.raters),
    ):
        if kind == "mixture":
            add(Share, free, ("mixture_term",), priors.spread(name, [(3, 3), (4, 2)], (2, 2)))
    if "covariate" in coords:
        add(
            Real,
            "standard_coefficient",
            ("class", "covariate"),
            by_class("coefficient", 1, "covariate"),
        )
    if form.random_raters:
        add(
            MixedEffect if form.raters == "mixture" else Effect,
            "rater_score",
            ("rater",),
            np.ones(shape("rater")),
        )
    return parameters
