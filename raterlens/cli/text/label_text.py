"""The label model's results for people."""

from typing import TYPE_CHECKING

from raterlens.cli.terminal import columns, wrap
from raterlens.cli.text import sections
from raterlens.common.notices import counted
from raterlens.data.ratings import level_uses
from raterlens.report.rows import quantity_columns
from raterlens.report.second_look import (
    SURE_OF_CLASS,
    commonest_confusions,
    on_label_chances,
    second_look,
)
from raterlens.report.wording import beside_textbook, with_interval

if TYPE_CHECKING:
    from raterlens.results.fit import Fit

_MOST_SUBJECTS = 10


def of_fit(fit: "Fit", ci_prob: float) -> str:
    parts = [
        sections.introduce(fit.ratings),
        sections.heading("Label model", fit, ci_prob),
        _shares(fit, ci_prob),
    ]
    if "rater_accuracy" in fit.internals.quantities:
        parts.append(_raters(fit, ci_prob))
    else:
        table = fit.summary("rater_misclassification", ci_prob=ci_prob)["estimate"]
        wide = table.unstack("class", sort=False)
        rows = [[": ".join(key), *(f"{x:.2f}" for x in row)] for key, row in wide.iterrows()]
        parts.append(f"Chance of each label in each class:\n{columns([['Class', *wide], *rows])}")

    count, doubtful = second_look(fit, _MOST_SUBJECTS)
    rows = [[k, label, f"{chance:.2f}", votes] for k, label, chance, votes in doubtful.itertuples()]
    cut = f", of which the {len(rows)} least sure follow" if count > len(rows) else ""
    listed = wrap(
        f"Worth another look, being under {SURE_OF_CLASS:.0%} sure or against the majority: "
        f"{counted(count, 'subject')}{cut}. "
        'Every subject\'s label is under "class" in the table that --scores writes, and --export '
        "writes every rater's accuracy."
    )
    parts.append(
        listed + (f"\n{columns([['Subject', 'Label', 'Chance', 'Votes'], *rows])}" if rows else "")
    )
    notes = fit.internals.notes()
    if "latent_rater_accuracy" in fit.internals.quantities:
        notes.append(beside_textbook(fit, "rater_accuracy", "accuracies", ci_prob))
    parts += [wrap(" ".join(notes))] if notes else []
    return "\n\n".join([*parts, sections.trust(fit, on_label_chances(fit))])


def _shares(fit: "Fit", ci_prob: float) -> str:
    title = "Share of the subjects in each class"
    if "latent_prevalence" not in fit.internals.quantities:
        return sections.section(title, fit.summary("prevalence", ci_prob=ci_prob))
    titles = {"prevalence": "Share", "latent_prevalence": "Textbook"}
    return f"{title}:\n{columns(quantity_columns(fit, ci_prob, 'Class', titles))}"


def _raters(fit: "Fit", ci_prob: float) -> str:
    table = fit.summary("rater_accuracy", ci_prob=ci_prob).assign(
        ratings=level_uses(fit.ratings).sum(axis=1), confusion=commonest_confusions(fit)
    )
    textbook = ["Textbook"] if "latent_rater_accuracy" in fit.internals.quantities else []
    latent = fit.summary("latent_rater_accuracy", ci_prob=ci_prob)["estimate"]
    # A crowd is too long to list whole, and its best and worst have the fewest ratings.
    by, order = ("ratings", "busiest") if len(table) > sections.MOST_ROWS else ("estimate", "best")
    rows = [
        [
            rater,
            f"{row['ratings']:,}",
            with_interval(row, 2),
            *(f"{latent[rater]:.2f}" for _ in textbook),
            row["confusion"],
        ]
        for rater, row in table.sort_values(by, ascending=False, kind="stable").iterrows()
    ]
    header = ["Rater", "Ratings", "Accuracy", *textbook, "Commonest mistake"]
    return f"Raters, {order} first:\n{sections.rater_table([header, *rows])}"
