"""What a design lacks for comparing conditions of reading."""

import numpy as np

from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.models.layout.conditions import condition_codes, has_read
from raterlens.models.layout.study import StudyLayout


def design_notices(study: StudyLayout) -> list[Notice]:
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
        message = (
            f"{fact}. What the condition shows cannot be told from its readers' own noise, except "
            "by the priors."
        )
        notices.append(Notice("thin-condition", message))
    if np.bincount(seen[:, 1]).max() == 1:
        message = (
            "No subject was read under two conditions. The comparison holds only if subjects were "
            "given to the conditions at random."
        )
        notices.append(Notice("unpaired-conditions", message))
    if absent := int((~read).any(axis=0).sum()):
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
