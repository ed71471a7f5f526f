"""The exports of labelling tools. Each has a test of its columns, and a reader."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, Notice, counted, listing
from raterlens.common.options import option
from raterlens.data import limits
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import REMARK_NAMES, is_usual
from raterlens.data.formats.json_records import as_cell, flatten, parse
from raterlens.data.table import Table, as_text, each_text, key_of

_STUDIO_RATERS = ("completed_by", "completed_by.email", "completed_by.id")
_FLAT = ("id", "annotator", "annotation_id")
_ABOUT = (*_FLAT, "created_at", "updated_at", "lead_time", "agreement")
_KINDS = ("choices", "rating", "number", "taxonomy")
_PRODIGY_RATERS = ("_annotator_id", "_session_id")
_PACKED = "Answer.taskAnswers"  # all of a form's answers, as JSON


def _with_roles(
    table: Table, choices: Choices, tool: str, questions: Sequence[str], **roles: str
) -> Table:
    """Name the columns. The ratings are the answers to the only question, or to the chosen one."""
    asked = [q for q in questions if q.rpartition(".")[2].casefold() not in REMARK_NAMES]
    if choices.rating is None and len(asked) > 1:
        raise InputError(
            f"{table.source} is from {tool}, and holds {len(asked)} questions: "
            f"{listing(asked, 30)}. Choose one, as with {option('rating', asked[0])}."
        )
    if choices.rating is None and not asked:
        raise InputError(
            f"{table.source} is from {tool}, but holds no choice or rating of a whole item. Spans, "
            f"regions and free text are none. If a column is, name it with {option('rating')}."
        )
    roles |= {"rating": asked[0]} if asked else {}
    return replace(table, roles=roles).saying(f"It is an export of {tool}.")


def _varying(table: Table, subject: str, names: Iterable[str]) -> list[str]:
    """The columns that differ within a subject, as answers do and the task's own data do not."""
    filled = [name for name in names if table.texts(name).any()]
    frame = pd.DataFrame({name: table.texts(name) for name in filled})
    most = frame.groupby(table.texts(subject)).nunique().max() if filled else {}
    return [name for name in filled if most[name] > 1] or filled


def _with_answers(table: Table, answers: Sequence[Mapping[str, str]]) -> tuple[Table, list[str]]:
    """Add a column for each question, from each row's answers by question."""
    questions, names = dict.fromkeys(name for row in answers for name in row), []
    limits.require_small_table(table.source, 0, len(answers) * len(questions))
    for question in questions:
        names.append(f"answer.{question}" if table.has(question) else question)
        cells = np.array([row.get(question, "") for row in answers], dtype=object)
        table = table.with_column(names[-1], cells)
    return table, names


def _noting_refused(table: Table, choices: Choices, column: str, refused: str) -> Table:
    """Warn that answers which the requester turned down are still among the ratings."""
    if not table.has(column) or column.casefold() in map(
        str.casefold, map(str, choices.where or ())
    ):
        return table
    kept = [text for text in pd.unique(table.texts(column)) if text.casefold() != refused]
    if not (count := int((~np.isin(table.texts(column), kept)).sum())) or not kept:
        return table
    message = (
        f'{table.source}: {counted(count, "answer")} with "{refused}" in column "{column}" are '
        f"read like the rest. To leave them out, give {option('where', {column: kept})}."
    )
    return table.saying(Notice("refused-work", message))


def _is_label_studio(table: Table) -> bool:
    full = table.has("id") and table.has("result") and any(map(table.has, _STUDIO_RATERS))
    return full or all(map(table.has, _FLAT))


def _from_label_studio(table: Table, choices: Choices) -> Table:
    """Label Studio's full JSON, and its flat JSON-MIN and CSV."""
    if all(map(table.has, _FLAT)):
        table = replace(table, cells=each_text(table.cells, _unwrapped))
        found = _varying(table, "id", [n for n in table.names if n and n not in _ABOUT])
        questions = [name for name in found if is_usual(name, "rating")] or found
        return _with_roles(table, choices, "Label Studio", questions)

    if table.has("was_cancelled") and (skipped := table.texts("was_cancelled") == "True").any():
        note = (
            f"Left out {counted(int(skipped.sum()), 'annotation')} in which the task was skipped."
        )
        table = table.keep(np.flatnonzero(~skipped)).saying(note)
    table, questions = _with_answers(
        table, [_studio_answers(parse(t)) for t in table.texts("result")]
    )
    rater = next(name for name in _STUDIO_RATERS if table.has(name))
    return _with_roles(table, choices, "Label Studio", questions, subject="id", rater=rater)


def _studio_answers(result: Any) -> dict[str, str]:
    """By question, the answers about the whole task. One about a region has its place too."""
    answers = {}
    for part in result if isinstance(result, list) else ():
        value = part.get("value") if isinstance(part, dict) else None
        if isinstance(value, dict) and len(value) == 1 and (kind := next(iter(value))) in _KINDS:
            answers[as_cell(part.get("from_name")) or kind] = as_cell(value[kind])
    return answers


def _unwrapped(text: str) -> str:
    """The flat exports write three stars as [{"rating": 3}]."""
    match parse(text) if text.startswith("[{") else None:
        case [{"rating": value, **rest}] | [{"number": value, **rest}] if not rest:
            return as_cell(value)
    return text


def _is_prodigy(table: Table) -> bool:
    return table.has("_input_hash") and table.has("answer") and any(map(table.has, _PRODIGY_RATERS))


def _from_prodigy(table: Table, choices: Choices) -> Table:
    """Prodigy's JSON lines have a record for each answer: accept, reject or ignore."""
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
    rater = next(name for name in _PRODIGY_RATERS if table.has(name))
    return _with_roles(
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


def _is_mechanical_turk(table: Table) -> bool:
    return table.has("HITId") and table.has("WorkerId") and bool(_answer_columns(table))


def _from_mechanical_turk(table: Table, choices: Choices) -> Table:
    """Mechanical Turk's results have a row for each assignment, with "Answer." columns."""
    questions = [
        name for name in _answer_columns(table) if name != _PACKED and table.texts(name).any()
    ]
    if table.has(_PACKED):
        table, more = _with_answers(table, [*map(_unpacked, table.texts(_PACKED))])
        questions += more
    table = _noting_refused(table, choices, "AssignmentStatus", "rejected")
    return _with_roles(
        table, choices, "Mechanical Turk", questions, subject="HITId", rater="WorkerId"
    )


def _answer_columns(table: Table) -> list[str]:
    return [name for name in table.names if name.casefold().startswith("answer.")]


def _unpacked(text: str) -> dict[str, str]:
    form = parse(text)
    form = form[0] if isinstance(form, list) and form else form
    return flatten(form, "Answer.") if isinstance(form, dict) else {}


def _is_crowdflower(table: Table) -> bool:
    return table.has("_unit_id") and table.has("_worker_id")


def _from_crowdflower(table: Table, choices: Choices) -> Table:
    """The full report of CrowdFlower, later Figure Eight and Appen, has a row a judgment."""
    # Its own columns begin with an underscore. The rest hold the answers and the unit's data.
    own = [name for name in table.names if name and not name.startswith("_")]
    questions = _varying(table, "_unit_id", [n for n in own if "_gold" not in n])
    table = _noting_refused(table, choices, "_tainted", "true")
    return _with_roles(
        table, choices, "CrowdFlower", questions, subject="_unit_id", rater="_worker_id"
    )


_TOOLS = (
    (_is_label_studio, _from_label_studio),
    (_is_prodigy, _from_prodigy),
    (_is_mechanical_turk, _from_mechanical_turk),
    (_is_crowdflower, _from_crowdflower),
)


def prepare_tool_export(table: Table, choices: Choices) -> Table:
    """If the table is a tool's, say which columns hold the subjects, the raters and the ratings."""
    read = next((read for recognises, read in _TOOLS if recognises(table)), None)
    return read(table, choices) if read and choices.layout in ("auto", "long") else table
