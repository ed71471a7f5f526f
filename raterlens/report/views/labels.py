"""What to say of the label model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, counted
from raterlens.common.options import option
from raterlens.data.ratings import Ratings
from raterlens.data.record import level_uses
from raterlens.report.blocks import Block, Column, Section, Table, of_rows
from raterlens.report.evidence import Evidence
from raterlens.report.views.view import Selection, View
from raterlens.report.wording import SURE_OF_CLASS
from raterlens.results.fit import Fit

_MOST_LOOKS = 20
_MOST_LISTED = 50  # raters, beyond which the best and the worst are those with the fewest ratings


class LabelsView(View):
    family = "label"
    described = (
        "a latent class model of unordered labels, with a confusion matrix for each rater (after "
        "Dawid and Skene 1979)"
    )
    reference = (
        "Dawid AP, Skene AM (1979). Maximum likelihood estimation of observer error-rates using "
        "the EM algorithm. Applied Statistics 28, 20-28."
    )
    rank, title, assumption = 3, "Label model", "raters err independently"

    def __init__(self, fit: Fit, ci_prob: float, asked: Mapping[str, Any]) -> None:
        super().__init__(fit, ci_prob, asked)
        # Unless the classes carry the labels' names, raters have no accuracy to lead a page with.
        self.named = not self.bound.study.form.numbered
        self.rank = self.rank if self.named else 8

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        return not ratings.ordered

    @classmethod
    def check(cls, model: Any, ratings: Ratings, asked: Mapping[str, Any]) -> None:
        if asked["plot_trace"]:
            raise InputError(
                f"{option('plot_trace')} cannot go with labels, whose EM keeps no trace."
            )

    def results(self) -> list[Block]:
        return [self._shares(), self._raters(), *self._looks(), *self._notes()]

    def own_scores(self) -> pd.DataFrame:
        table = super().own_scores()
        doubtful = second_look(self.fit, len(table))[1].index
        votes = _tallies(_votes(self.fit), self.fit.ratings.levels, most=None)
        return table.assign(votes=votes, another_look=table.index.isin(doubtful))

    def caveat(self) -> str:
        """What the chances of the labels rest on."""
        fit = self.fit
        if not fit.internals.is_counted:
            return (
                "These chances assume that raters err independently. Hard items mislead many "
                "raters alike, so they are too sure."
            )
        if (fit.internals.bound.study.verified >= 0).any():
            return "The known answers set how sure these chances are."
        return (
            "These chances are as sure as those of past crowds turned out to be. Fifty known "
            'answers would set them for this one, and "raterlens verify" picks the items.'
        )

    def panels(self) -> list[str]:
        return ["rater_accuracy"] if self.named else []

    def finding(self, tag: str) -> str:
        if not self.named:
            return super().finding(tag)
        mean = self.texts(self.mean("rater_accuracy"))[0]
        return f"{self.if_assumed()}{tag}, the share of right labels averages {mean}."

    def details(self, evidence: Evidence) -> list[Block]:
        return []

    def rater_matrices(self) -> pd.DataFrame | None:
        return self.summary("rater_misclassification")

    def answer(self) -> str:
        if not self.named:
            return super().answer()
        return (
            "The score is the share of a rater's labels that are right. "
            f"{self.standing('rater_accuracy')} The label of "
            f"{counted(second_look(self.fit, 0)[0], 'subject')} is worth another look."
        )

    def sections(self, evidence: Evidence) -> list[Section]:
        return [
            Section("Each rater", [self._raters(), self._shares(), *self._notes()], "raters"),
            Section("Worth another look", [*self._looks(), self.caveat()], "doubtful"),
        ]

    def _notes(self) -> list[Block]:
        return self.notes(*self.beside_textbook("rater_accuracy", "accuracies"))

    def _shares(self) -> Table:
        caption = "Share of the subjects in each class"
        if not self.fit.internals.is_counted:
            return self.table(caption, "prevalence")
        titles = {"prevalence": "Share", "latent_prevalence": "Textbook"}
        return self.columns(caption, "Class", titles, ratios=True)

    def _raters(self) -> Table:
        if not self.named:
            wide = self.summary("rater_misclassification")["estimate"].unstack("class", sort=False)
            rows = [[": ".join(key), *row] for key, *row in wide.itertuples()]
            return of_rows(
                "Chance of each label in each class",
                ["Class", *wide],
                rows,
                digits=2,
                most=len(rows),
            )
        table = self.summary("rater_accuracy").assign(
            ratings=level_uses(self.fit.ratings).sum(axis=1),
            latent=self.summary("latent_rater_accuracy")["estimate"],
            confusion=_commonest_confusions(self.fit),
        )
        ranked = len(table) <= _MOST_LISTED and self.can_rank
        by, order = ("estimate", "best") if ranked else ("ratings", "busiest")
        table = table.sort_values(by, ascending=False, kind="stable")
        columns: dict[str, Column] = {"Ratings": table["ratings"].tolist(), "Accuracy": table}
        columns |= {"Textbook": table["latent"].tolist()} if self.fit.internals.is_counted else {}
        columns["Commonest mistake"] = table["confusion"].tolist()
        return Table(f"Raters, {order} first", "Rater", list(table.index), [*columns.items()], 2)

    def _looks(self) -> list[Block]:
        count, table = second_look(self.fit, _MOST_LOOKS)
        cut = f", of which the {len(table)} least sure follow" if count > len(table) else ""
        text = (
            f"Worth another look, being under {SURE_OF_CLASS:.0%} sure or against the majority: "
            f"{counted(count, 'subject')}{cut}."
        )
        if self.asked:
            text += (
                f' Every subject\'s label is under "class" in the table that {option("scores")} '
                f"writes, and {option('export')} writes every rater's accuracy."
            )
        header = ["Subject", "Label", "Chance", "Votes"]
        return [text, of_rows("", header, table.itertuples(), digits=2)] if count else [text]


VIEW = LabelsView


def second_look(fit: Fit, most: int) -> tuple[int, pd.DataFrame]:
    """How many rated subjects are in doubt or go against the majority, and the least sure of them.

    The columns are the likeliest `label`, its `chance`, and the `votes`.
    """
    chances, labels, votes = fit.subjects(), fit.ratings.levels, _votes(fit)
    best, sureness = chances.to_numpy().argmax(axis=1), chances.to_numpy().max(axis=1)
    odd = sureness < SURE_OF_CLASS
    if list(chances.columns) == list(labels):
        odd |= votes[np.arange(len(best)), best] < votes.max(axis=1)
    found = np.flatnonzero(odd & votes.any(axis=1) & (fit.internals.bound.study.verified < 0))
    shown = found[np.argsort(sureness[found], kind="stable")[:most]]
    tallies = _tallies(votes[shown], labels, most=4)
    table = {"label": chances.columns[best[shown]], "chance": sureness[shown], "votes": tallies}
    return len(found), pd.DataFrame(table, chances.index[shown])


def _votes(fit: Fit) -> np.ndarray:
    """How often each label was given, by (subject, label)."""
    votes = np.zeros((len(fit.ratings.subjects), len(fit.ratings.levels)), dtype=np.int64)
    np.add.at(votes, (fit.ratings.codes.subject, fit.ratings.codes.level), 1)
    return votes


def _tallies(votes: np.ndarray, labels: tuple[str, ...], most: int | None) -> list[str]:
    """Each subject's votes as "cat 3, dog 1", the commonest first."""
    orders = np.argsort(-votes, axis=1, kind="stable")[:, :most]
    return [
        ", ".join(f"{labels[k]} {row[k]}" for k in order if row[k])
        for row, order in zip(votes.tolist(), orders.tolist(), strict=True)
    ]


def _commonest_confusions(fit: Fit) -> list[str]:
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
