"""The subjects whose class or label is in doubt, and so worth another look."""

import numpy as np
import pandas as pd

from raterlens.common.notices import counted
from raterlens.data.ratings import ratings_per_subject
from raterlens.report.blocks import Block, Table
from raterlens.report.evidence import AGAINST_EXPERTS, ROC_CURVES, STAGES, Evidence
from raterlens.results.fit import Fit

# A subject is in doubt if its likeliest class, or unordered label, is less probable than this.
SURE_OF_CLASS = 0.8
_MOST_SUBJECTS = 20
_MOST_READINGS = 14


def on_label_chances(fit: Fit) -> str:
    """What the chances of unordered labels rest on."""
    if not fit.internals.is_counted:
        return (
            "These chances assume that raters err independently. Hard items mislead many raters "
            "alike, so they are too sure."
        )
    if (fit.internals.bound.study.verified >= 0).any():
        return "The known answers set how sure these chances are."
    return (
        "These chances are as sure as those of past crowds turned out to be. Fifty known answers "
        'would set them for this one, and "raterlens verify" picks the items.'
    )


def second_look(fit: Fit, most: int) -> tuple[int, pd.DataFrame]:
    """How many rated subjects are in doubt or go against the majority, and the least sure of them.

    The columns are the likeliest `label`, its `chance`, and the `votes`.
    """
    codes, chances, labels = fit.ratings.codes, fit.subjects(), np.array(fit.ratings.levels)
    votes = np.zeros((len(chances), len(labels)), dtype=np.int64)
    np.add.at(votes, (codes.subject, codes.level), 1)
    best, sureness = chances.to_numpy().argmax(axis=1), chances.to_numpy().max(axis=1)
    odd = sureness < SURE_OF_CLASS
    if list(chances.columns) == list(labels):
        odd |= votes[np.arange(len(best)), best] < votes.max(axis=1)
    found = np.flatnonzero(odd & votes.any(axis=1) & (fit.internals.bound.study.verified < 0))
    shown = found[np.argsort(sureness[found], kind="stable")[:most]]
    tallies = [
        ", ".join(f"{labels[k]} {row[k]}" for k in np.argsort(-row, kind="stable")[:4] if row[k])
        for row in votes[shown]
    ]
    table = {"label": chances.columns[best[shown]], "chance": sureness[shown], "votes": tallies}
    return len(found), pd.DataFrame(table, chances.index[shown])


def commonest_confusions(fit: Fit) -> list[str]:
    """For each rater, the mistake that they make most often, in words."""
    labels, internals = fit.ratings.levels, fit.internals
    values = internals.reported.optimum or fit.parameters
    prevalence = np.atleast_2d(internals.quantities["prevalence"].compute(values)).mean(axis=0)
    matrices = internals.quantities["rater_misclassification"].compute(values)
    joint = matrices * prevalence[:, None] * (1 - np.eye(len(labels)))
    true, given = np.divmod(joint.reshape(len(joint), -1).argmax(axis=1), len(labels))
    shares = matrices[np.arange(len(joint)), true, given]
    return [
        f"{labels[d]} as {labels[k]} ({x:.0%} of {labels[d]})"
        for d, k, x in zip(true, given, shares, strict=True)
    ]


def doubtful_by_model(evidence: Evidence) -> list[Block]:
    """The subjects in doubt under the best model, with what each other model makes of them."""
    fits = evidence.reporting(ROC_CURVES, AGAINST_EXPERTS) or evidence.reporting(STAGES)
    chances = {
        name: fit.subjects().loc[list(evidence.ratings.subjects)] for name, fit in fits.items()
    }
    if not chances:
        return []
    name, leading = next(iter(chances.items()))
    chances = {k: table for k, table in chances.items() if table.shape == leading.shape}
    what = "chance of the higher class" if leading.shape[1] == 2 else "likeliest class"
    caption = f"The most doubtful, with the {what} under each model"
    doubtful, rated, table = doubtful_subjects(evidence, chances, caption)
    text = (
        f"Under {evidence.title(name)}, the class of {doubtful:,} of {counted(rated, 'subject')} "
        f"is less than {SURE_OF_CLASS:.0%} sure."
    )
    if len(chances) > 1:
        calls = pd.DataFrame({k: table.idxmax(axis=1) for k, table in chances.items()})
        disputed = (calls[ratings_per_subject(evidence.ratings) > 0].nunique(axis=1) > 1).sum()
        text += f" The models differ on the likeliest class of {counted(int(disputed), 'subject')}."
    if "subject_scale" in fits[name].internals.bound.dims:
        text += (
            " Under this model, extreme ratings may be due to the subject's effect, not its class."
        )
    return [text, table] if doubtful else [text]


def doubtful_subjects(
    evidence: Evidence, chances: dict[str, pd.DataFrame], caption: str
) -> tuple[int, int, Table]:
    """How many are in doubt by the first of the `chances`, of how many rated; and their table."""
    leading = next(iter(chances.values())).loc[list(evidence.ratings.subjects)]
    sureness = leading.max(axis=1)[ratings_per_subject(evidence.ratings) > 0]
    doubtful = sureness[sureness < SURE_OF_CLASS].sort_values(kind="stable").index
    long = evidence.readings.to_long().iloc[:, :3]
    given = long[long["subject"].isin(doubtful)].groupby("subject")
    rows: dict[tuple[str, ...], list[str]] = {}  # subjects with the same ratings share a row
    for subject in doubtful[: 100 * _MOST_SUBJECTS]:
        part = given.get_group(subject)
        calls = [f"{rater}: {level}" for _, rater, level in part.itertuples(index=False)]
        shown = ", ".join(calls[:_MOST_READINGS]) + (" …" if len(calls) > _MOST_READINGS else "")
        cells = (_chance(table.loc[subject]) for table in chances.values())
        rows.setdefault((shown, *cells), []).append(subject)
    lines = [
        [names[0] + (f" and {len(names) - 1:,} alike" if len(names) > 1 else ""), *cells]
        for cells, names in rows.items()
    ]
    table = Table(caption, ["Subject", "Ratings", *chances], lines, most=_MOST_SUBJECTS)
    return len(doubtful), len(sureness), table


def _chance(row: pd.Series) -> str:
    return f"{row.iloc[1]:.2f}" if len(row) == 2 else f"{row.idxmax()}, at {row.max():.2f}"
