"""The page's parts on subjects: every rating, and those whose class is in doubt."""

from functools import partial

import pandas as pd

from raterlens.common.notices import counted
from raterlens.data.record import ratings_per_subject
from raterlens.diagnostics.plots.overview import plot_ratings
from raterlens.report.blocks import Block, Picture, Section, Table, of_rows
from raterlens.report.evidence import Evidence
from raterlens.report.wording import SURE_OF_CLASS

_MOST_SUBJECTS = 20
_MOST_READINGS = 14


def ratings_section(evidence: Evidence, with_chances: bool) -> Section:
    readings = evidence.readings
    under = "" if readings is evidence.ratings else ", under the way of reading in brackets,"
    blocks: list[Block] = [
        f"Each row is a rater{under} and each column a subject. "
        + (
            "Where the colour changes shows how readily a rater gives high ratings, and speckles "
            "show disagreement."
            if evidence.ratings.ordered
            else "A pale row is a rater who often stands alone."
        ),
        Picture("Every rating, by rater and subject", partial(plot_ratings, readings)),
    ]
    if with_chances:
        chances: pd.DataFrame = evidence.lead.subjects()
        doubtful, rated, table = _doubtful(evidence, {"Chance of disease": chances}, "")
        blocks.append(
            f"For {doubtful:,} of {counted(rated, 'subject')}, it is less than "
            f"{SURE_OF_CLASS:.0%} sure whether they are diseased. A subject who misled every "
            "rater looks as sure as any other."
        )
        blocks += [Section("The most doubtful subjects", [table], folded=True)] if doubtful else []
    return Section("The ratings", blocks, "ratings")


def doubtful_by_model(evidence: Evidence) -> list[Block]:
    """The subjects in doubt under the best model, with what each other model makes of them."""
    if not evidence.ratings.ordered or evidence.lead.internals.bound.study.by_condition:
        return []
    sizes = {
        k: len(fit.internals.bound.coords.get("class", ())) for k, fit in evidence.fits.items()
    }
    names = [k for k in sizes if sizes[k] == 2] or [k for k in sizes if sizes[k]]
    fits = {name: evidence.fits[name] for name in names}
    chances = {
        name: fit.subjects().loc[list(evidence.ratings.subjects)] for name, fit in fits.items()
    }
    if not chances:
        return []
    name, leading = next(iter(chances.items()))
    chances = {k: table for k, table in chances.items() if table.shape == leading.shape}
    what = "chance of the higher class" if leading.shape[1] == 2 else "likeliest class"
    caption = f"The most doubtful, with the {what} under each model"
    doubtful, rated, table = _doubtful(evidence, chances, caption)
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


def _doubtful(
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
    table = of_rows(caption, ["Subject", "Ratings", *chances], lines, most=_MOST_SUBJECTS)
    return len(doubtful), len(sureness), table


def _chance(row: pd.Series) -> str:
    return f"{row.iloc[1]:.2f}" if len(row) == 2 else f"{row.idxmax()}, at {row.max():.2f}"
