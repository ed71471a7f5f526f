"""A truth that is written as one more rater's rows, moved into a column."""

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, counted
from raterlens.common.options import option
from raterlens.data.choices import Choices
from raterlens.data.column_names import names_truth, usual_columns
from raterlens.data.scale import MISSING
from raterlens.data.table import Table, as_text, key_of


def with_truth_as_column(table: Table, choices: Choices) -> Table:
    """In a long table, move the rows of a rater who stands for the truth into a column.

    That is the rater whom `truth` names, unless it names a column. Failing that, it is a rater
    with a name such as "Ground truth".
    """
    roles = [_column(table, choices, role) for role in ("subject", "rater", "rating")]
    if None in roles or table.transposed:
        return table
    subject, rater, rating = (table.cells[:, i] for i in roles)
    asked = None if choices.truth is None or table.has(choices.truth) else as_text(choices.truth)
    labels = pd.unique(rater).tolist()
    found = [label for label in labels if asked and label.casefold() == asked.casefold()]
    found = found or [*filter(names_truth, labels)]
    if not found and "-1" in labels and (table.cells[rater == "-1"] == "truth").any(axis=1).all():
        found = ["-1"]  # iMRMC's reader for the rows whose modality is "truth"
    if not found or (own := np.isin(rater, found)).all():
        return table

    truth: dict[str, str] = {}
    for row in np.flatnonzero(own).tolist():
        given = key_of(rating[row]) not in MISSING
        if (
            given
            and key_of(truth.setdefault(subject[row], rating[row])) != key_of(rating[row])
            and asked
        ):
            raise InputError(
                f'{table.source}, {table.row(row)}: subject "{subject[row]}" has the truth '
                f'"{rating[row]}" here, but "{truth[subject[row]]}" above.'
            )
    name = "truth" if found == ["-1"] and asked != "-1" else found[0]
    name = asked if asked and (names_truth(asked) and names_truth(name)) else name
    note = f'The rows of "{found[0]}" give the truth of {counted(len(truth), "subject")}'
    if unrated := len(truth.keys() - set(subject[~own])):
        note += f" ({unrated:,} with no rating, left out)"
    if table.has(name):
        return table.keep(np.flatnonzero(~own)).saying(f'{note}. Column "{name}" stands for them.')
    advice = "" if asked else f" {option('truth', name)} uses them."
    table = table.with_column(name, np.array([truth.get(s, "") for s in subject], dtype=object))
    return table.keep(np.flatnonzero(~own)).saying(f"{note}, and are no rater's.{advice}")


def _column(table: Table, choices: Choices, role: str) -> int | None:
    if (name := getattr(choices, role)) is not None:
        return table.find(name, option(role))
    usual = usual_columns(table, role)
    return usual[0] if len(usual) == 1 else None
