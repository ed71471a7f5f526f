"""Several conditions of reading the same subjects, such as film and digital.

A subject has one class under all of them. Each condition gives its own *view* of the subject, which
all its readers share, and changes the readers' loadings and habits: all alike, and each a little.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from raterlens.common.arrays import Tensor
from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.models.core.hyperparameters import logit_range
from raterlens.models.core.layout import StudyLayout, condition_codes, has_read


class View(NamedTuple):
    """Within a class, the standardised severity in a view is `common` * (b + `own` * w)."""

    common: Tensor = 1
    own: Tensor = 0


def view_effect(study: StudyLayout) -> View:
    """A condition's own effect on a subject, which has the `view_share` of a class's variance."""
    if not study.by_condition:
        return View()
    logit = pm.Normal("logit_view_share", *logit_range(study, "view_share", (0.03, 0.92)))
    share = pm.Deterministic("view_share", pt.sigmoid(logit))
    return View(pt.sqrt(1 - share), pt.exp(logit / 2))


def condition_notices(study: StudyLayout) -> list[Notice]:
    ratings, labels = study.ratings, np.array(study.coords["condition"], dtype=object)
    condition, read = condition_codes(ratings, study.structure), has_read(ratings, study.structure)
    views = np.unique(
        np.column_stack([condition, ratings.codes.subject, ratings.codes.rater]), axis=0
    )
    seen, readers = np.unique(views[:, :2], axis=0, return_counts=True)
    notices = []
    if len(lone := np.setdiff1d(np.arange(len(labels)), seen[readers > 1, 0])):
        fact = f"Under {_quoted(labels[lone])}, no subject had two readers"
        if "class" not in study.coords:
            raise InputError(f"{fact}, so there is no agreement to measure.")
        if (alone := read.sum(axis=1) == 1).any() and len(ratings.raters) > 1:
            fact = (
                f"Only one of the {len(ratings.raters)} readers read under "
                f"{_quoted(labels[alone])}, so readers have no mean there"
            )
        message = (
            f"{fact}. What the condition shows cannot be told from its readers' own noise, except "
            "by the priors, or by verified subjects."
        )
        notices.append(Notice("thin-condition", message))
    if np.bincount(seen[:, 1]).max() == 1:
        message = (
            "No subject was read under two conditions. The comparison holds only if subjects were "
            "given to the conditions at random."
        )
        notices.append(Notice("unpaired-conditions", message))
    if absent := int((~read[read.sum(axis=1) > 1]).any(axis=0).sum()):
        message = (
            f"{counted(absent, 'reader')} did not read under every condition. Their figures there "
            "are predicted from the other readers' changes"
        )
        if not (read.sum(axis=0) > 1).any():
            message += "; and as nobody read under two, the groups of readers must be alike"
        notices.append(Notice("readers-missing-conditions", f"{message}."))
    return notices


def _quoted(labels: np.ndarray) -> str:
    return listing([f'"{label}"' for label in labels])
