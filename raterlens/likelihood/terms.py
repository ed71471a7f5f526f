"""The likelihood's parameters, as its plain form, its kernel and simulation all take them."""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from raterlens.common.arrays import Tensor
from raterlens.likelihood import mixture
from raterlens.likelihood.design import Design
from raterlens.likelihood.quadrature import slope_rule


class Terms(NamedTuple):
    """The likelihood's arguments. A class is a model's, or one component of its subject effect."""

    prevalence: Tensor  # (population * class,)
    cutpoints: Tensor  # (class, set, threshold)
    location: Tensor  # (class, cell)
    subject_scale: Tensor  # (class, cell), or (class, 1)
    pair_scale: Tensor  # (class,)
    certain_share: Tensor  # (class,)


def full_terms(given: Terms, design: Design) -> Terms:
    """Give the arguments of `LatentClassProbit` the axes that they may omit."""
    classes, cells = len(design.extremes), len(design.cutpoint_sets)
    prevalence, cutpoints, location, subject_scale, pair_scale, certain_share = (
        pt.as_tensor(term).astype("float64") for term in given
    )
    if cutpoints.ndim == 1:  # a model without classes
        cutpoints = cutpoints[None]
        location, subject_scale = (x[None] if x.ndim else x for x in (location, subject_scale))

    # The kernel does not check its indices, so a term of the wrong shape must stop here.
    def shaped(term: Tensor, *shape: int | None) -> Tensor:
        if term.ndim == 0:
            return term + np.zeros([size or 1 for size in shape])
        return pt.specify_shape(term if term.ndim == len(shape) else term[:, None], shape)

    if prevalence.ndim < 2 and design.populations.any():
        raise ValueError("The study has populations, so prevalence must be by (population, class).")
    if cutpoints.ndim < 3 and design.cutpoint_sets.any():
        raise ValueError("The study's raters have cutpoints of their own: (class, set, threshold).")
    return Terms(
        shaped(prevalence, None, classes).ravel()
        if prevalence.ndim > 1
        else shaped(prevalence, classes),
        shaped(cutpoints, classes, None, design.n_levels - 1),
        shaped(location, classes, cells),
        shaped(subject_scale, classes, None),
        shaped(pair_scale, classes),
        shaped(certain_share, classes),
    )


def with_picked(terms: Terms, design: Design) -> Terms:
    """Append the rows of the prevalence for subjects who were picked by their class."""
    parts = terms.prevalence.reshape((-1, design.components)) + 1e-300
    given_class = (parts / parts.sum(axis=-1, keepdims=True)).ravel()
    return terms._replace(prevalence=pt.concatenate([terms.prevalence, given_class]))


def with_mixture(terms: Terms, design: Design, shape: Tensor) -> tuple[Terms, Design]:
    """A subject effect that mixes two normals: each class becomes two, with normal effects."""
    weights, means, spread = mixture.components(shape)
    terms, design, component = _split(terms, design, weights, 2)
    scale = terms.subject_scale
    moved = terms.location + _by_cell(scale, design) * means[component][:, None]
    return terms._replace(location=moved, subject_scale=scale * spread[0]), design


def with_slopes(terms: Terms, design: Design, slopes: Tensor) -> tuple[Terms, Design]:
    """Further dimensions of the subject effect: each node of a grid over them becomes a class."""
    nodes, weights = slope_rule(design.slope_sizes, design.refinement)
    terms, design, node = _split(terms, design, pt.as_tensor(weights), len(weights))
    moves = (nodes[node][:, None] * slopes).sum(axis=-1)
    return terms._replace(location=terms.location + moves), design


def _split(
    terms: Terms, design: Design, weights: Tensor, count: int
) -> tuple[Terms, Design, np.ndarray]:
    """Copy each class `count` times. The array says which copy each new class is."""
    owner, copy = np.divmod(np.arange(len(design.extremes) * count), count)
    prevalence = (terms.prevalence[:, None] * weights).ravel()
    return Terms(prevalence, *(term[owner] for term in terms[1:])), design.split(count), copy


def _by_cell(scale: Tensor, design: Design) -> Tensor:
    return scale[:, pt.minimum(np.arange(len(design.cutpoint_sets)), scale.shape[1] - 1)]
