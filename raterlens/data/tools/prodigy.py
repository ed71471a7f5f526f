"""Prodigy's JSON lines: a record for each answer, which is accept, reject or ignore."""

from dataclasses import replace

import numpy as np

from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.table import Table, as_text, each_text, key_of
from raterlens.data.tools.answers import with_roles

_RATERS = ("_annotator_id", "_session_id")


def recognises(table: Table) -> bool:
    return table.has("_input_hash") and table.has("answer") and any(map(table.has, _RATERS))


def prepare(table: Table, choices: Choices) -> Table:
    # With options to choose from, the choice is in "accept", and stands only if it was accepted.
    question = "accept" if table.has("accept") else "answer"
    answers = table.texts("answer")
    skipped = answers != "accept" if question == "accept" else answers == "ignore"
    if skipped.any() and choices.rating in (None, question):
        # A task that was not accepted counts only if the user named that answer as off the scale.
        off_scale = {key_of(as_text(value)) for value in several(choices.off_scale)}
        kept = each_text(answers, lambda text: key_of(text) in off_scale, bool)
        cells = table.cells.copy()
        cells[skipped, table.names.index(question)] = np.where(kept, answers, "")[skipped]
        table = replace(table, cells=cells)
        if dropped := int((skipped & ~kept).sum()):
            table = table.saying(f"Skipped tasks are no rating: {counted(dropped, 'answer')}.")
    if question == "answer" and choices.subject is None and "label" not in (choices.where or ()):
        _require_one_label(table)
    manual = table.has("_view_id") and all(v.endswith("manual") for v in table.texts("_view_id"))
    rater = next(name for name in _RATERS if table.has(name))
    return with_roles(
        table, choices, "Prodigy", [] if manual else [question], subject="_input_hash", rater=rater
    )


def _require_one_label(table: Table) -> None:
    """Refuse a file in which an input was put to the annotators with each of several labels."""
    if not table.has("label"):
        return
    inputs, labels = table.texts("_input_hash"), table.texts("label")
    if len(set(zip(inputs, labels, strict=True))) > len(set(inputs)):
        found = np.unique(labels).tolist()
        raise InputError(
            f"{table.source} is from Prodigy, and holds a question for each of the labels "
            f"{listing(found)}. Choose one, as with {option('where', {'label': found[-1]})}, or "
            f"pool them with {option('subject', ['_input_hash', 'label'])}."
        )
