"""Simulated studies of known accuracy, in which something is amiss or, by default, nothing is."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

CUTS = np.array([-0.3, 0.5, 1.2, 2.0])


def readings(rng, truth, accuracy, labels=2, shared=None, correlation=0.0):
    """Labels that are right with this chance. With `shared` noise, errors have that correlation."""
    noise = rng.standard_normal(len(truth))
    if shared is not None:
        noise = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * noise
    wrong = (truth + 1 + (ndtr(noise) * 1000).astype(int) % (labels - 1)) % labels
    return np.where(noise < ndtri(accuracy), truth, wrong)


def of_labels(rng, subjects=300, accuracies=(0.75, 0.85, 0.85, 0.8), labels=2):
    truth = rng.choice(labels, subjects, p=[0.6, 0.4] if labels == 2 else None)
    columns = {"ABCDEFGH"[j]: readings(rng, truth, a, labels) for j, a in enumerate(accuracies)}
    return pd.DataFrame(columns), truth


def of_grades(rng, subjects=200, noises=(1.4, 1.0, 1.0, 1.0)):
    """Five grades of one severity. Also each rater's grader, to read the subjects again."""
    truth = rng.uniform(size=subjects) < 0.4
    severity = 1.6 * truth + 0.6 * rng.standard_normal(subjects)

    def grade(noise):
        return np.searchsorted(CUTS, severity + noise)

    columns = {
        "ABCDEFGH"[j]: grade(s * rng.standard_normal(subjects)) for j, s in enumerate(noises)
    }
    return pd.DataFrame(columns), grade


def true_auc(noise):
    """Of a rater in `of_grades`."""
    edges = np.array([-np.inf, *CUTS, np.inf])
    healthy, diseased = (np.diff(ndtr((edges - m) / np.hypot(0.6, noise))) for m in (0, 1.6))
    return healthy @ (1 - diseased.cumsum() + diseased / 2)


def near_copy(rng, column, changed):
    """The column, with a share of its ratings drawn afresh from all of them."""
    return np.where(rng.uniform(size=len(column)) < changed, rng.permutation(column), column)


def with_repeats(table, *again):
    """A long table in which rater A also gave these readings."""
    parts = [table, *(pd.DataFrame({"A": own}) for own in again)]
    long = [
        p.rename_axis("subject").reset_index().melt("subject", None, "rater", "rating")
        for p in parts
    ]
    return pd.concat(long, ignore_index=True)
