"""The exports of labelling and survey tools. Each has a test of its columns, and a reader."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from raterlens.common.notices import InputError, counted, listing
from raterlens.common.options import option
from raterlens.data.choices import Choices, several
from raterlens.data.column_names import REMARK_NAMES, usual_columns
from raterlens.data.reading.nesting import as_label, flatten, parse
from raterlens.data.table import Table, as_text, each_text, key_of

_STUDIO_RATERS = ("completed_by", "completed_by.email", "completed_by.id", "annotator")
_STUDIO_OWN = re.compile(
    r"id|annotat(or|ion_id)|\w+_at|updated_by|lead_time|agreement|history|reviews?|ground_truth"
    r"|was_cancelled|last_action|(inner|task|project)_id|parent_\w+"
)
_STUDIO_KINDS = ("choices", "rating", "number", "taxonomy")
_PRODIGY_RATERS = ("_annotator_id", "_session_id")
_PACKED = "Answer.taskAnswers"  # all of a form's answers, as JSON
_QUALTRICS_OWN = re.compile(
    r"(Start|End|Recorded)Date|Status|IPAddress|Progress|Duration \(.*|Finished|Recipient\w+"
    r"|External\w+|Location\w+|DistributionChannel|UserLanguage|Q_\w+|.*_(TEXT|DO)(_.*)?"
)
_TICKS = {"": 0, 0.0: 0, "false": 0, 1.0: 1, "true": 1}


def prepare_export(table: Table, choices: Choices) -> Table:
    """If the table is a tool's, say which columns hold the subjects, the raters and the ratings."""
    if read := reader_of(table):
        if choices.layout in ("auto", "long") or read is _from_qualtrics:
            return read(table, choices)
    elif choices.rater is not None or usual_columns(table, "rater") or "rater" in table.roles:
        if not (usual_columns(table, "rating") or "rating" in table.roles):
            joined, names = _with_ticks_joined(table, table.names, choices)
            if questions := [name for name in names if name not in table.names]:
                return _with_roles(joined, choices, "a row per rating", questions, **table.roles)
    elif table.parts:
        return _from_parts(table, choices)
    return table


def _with_roles(
    table: Table, choices: Choices, tool: str, questions: Sequence[str], **roles: str
) -> Table:
    """Name the columns. The ratings are the answers to the only question, or to the chosen one."""
    table, joined = _with_ticks_joined(table, questions, choices)
    asked = [q for q in joined if q.rpartition(".")[2].casefold() not in REMARK_NAMES]
    if choices.rating is None and len(asked) > 1:
        raise InputError(
            f"{table.source} is {tool}, and holds {len(asked)} questions: "
            f"{listing(asked, 30)}. Choose one, as with {option('rating', asked[0])}."
        )
    if choices.rating is None and not asked:
        raise InputError(
            f"{table.source} is {tool}, but holds no choice or rating of a whole item. Spans, "
            f"regions and free text are none. If a column is, name it with {option('rating')}."
        )
    roles |= {"rating": asked[0]} if choices.rating is None else {}
    return replace(table, roles=roles).saying(f"It is {tool}.")


def _with_ticks_joined(
    table: Table, names: Sequence[str], choices: Choices
) -> tuple[Table, list[str]]:
    """Join columns such as grade.1, grade.2 and grade.3, if no row ticks more than one of them.

    The names come back with "grade" in place of those three.
    """
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        if names.count(name) == 1 and all(
            key_of(t) in _TICKS for t in pd.unique(table.texts(name))
        ):
            cut = re.fullmatch(r"(.+)\.([^.]+)|(.+?)[_: ]+([^_:]+)|()(.+)", name)
            question, answer = (
                (part for part in cut.groups() if part is not None) if cut else ("", "")
            )
            groups.setdefault(question or "rating", {})[name] = answer
    for question, own in groups.items():
        cells = np.column_stack([*map(table.texts, own)])
        ticks = each_text(cells, lambda text: _TICKS[key_of(text)], int)
        whole = len(own) > 1 and ticks.sum(axis=1).max() == 1 and ticks.any(axis=1).mean() > 0.8
        if whole and choices.rating not in own and not table.has(question):
            answers = np.where(
                ticks.any(axis=1), np.array([*own.values()], object)[ticks.argmax(1)], ""
            )
            table = table.without([*map(table.names.index, own)]).with_column(question, answers)
            table = table.saying(
                f'The columns {listing(list(own))} are the answers to "{question}".'
            )
            names = [*(name for name in names if name not in own), question]
    return table, list(names)


def _varying(table: Table, subject: str, names: Iterable[str]) -> list[str]:
    """The columns that differ within a subject, as answers do and the task's own data do not."""
    filled = [name for name in names if name and table.texts(name).any()]
    frame = pd.DataFrame({name: pd.factorize(table.texts(name))[0] for name in filled})
    ids = pd.factorize(table.texts(subject))[0]
    varying = [name for name in filled if frame[name].groupby(ids).nunique().max() > 1]
    # If raters never differ, answers still recur among subjects, unlike their texts.
    return varying or [name for name in filled if frame[name].max() < max(ids.max(), 1)]


def _from_parts(table: Table, choices: Choices) -> Table:
    """A sheet or a file for each rater, as doccano exports them; or else batches of subjects."""
    part = str(table.parts)
    usual = [table.names[i] for i in usual_columns(table, "subject")]
    subject = next(iter(several(choices.subject) or usual or table.names))
    ids = table.texts(subject) if table.has(subject) else table.ids()
    if len(set(ids)) == len(ids) and len(table.names) > 3 and not usual_columns(table, "rating"):
        return table.without([table.names.index(part)])
    questions = [table.names[i] for i in usual_columns(table, "rating")]
    others = [name for name in table.names if name not in (subject, part)]
    questions = questions or _varying(table, subject, others)
    whose = f"a {part.split()[0]} for each rater"
    return _with_roles(table, choices, whose, questions, subject=subject, rater=part)


def _from_label_studio(table: Table, choices: Choices) -> Table:
    """Label Studio's full JSON, and its flat JSON-MIN and CSV."""
    rater, subject = next(filter(table.has, _STUDIO_RATERS)), "id"
    table = table.leaving_out(table.texts(rater) == "", "of tasks that nobody annotated")
    table = table.leaving_out(_is(table, "was_cancelled", "true"), "in which the task was skipped")
    # Annotations that are marked as the truth become the rows of a rater of that name.
    names = np.where(_is(table, "ground_truth", "true"), "Ground truth", table.texts(rater))
    table = table.with_cells(table.find(rater, ""), names)
    rejected = _is(table, "last_action", "rejected")
    if table.has("reviews"):
        rejected |= each_text(table.texts("reviews"), _is_turned_down, bool)
    if rater == "annotator":
        table = replace(table, cells=each_text(table.cells, _unwrapped))
        questions = _varying(table, "id", [n for n in table.names if not _STUDIO_OWN.fullmatch(n)])
    else:
        answers = each_text(table.texts("result"), lambda text: _studio_answers(parse(text)))
        rows = np.repeat(np.arange(len(answers)), [*map(len, answers)])
        table, rejected, first = table.keep(rows), rejected[rows], len(table.names)
        table = table.with_records([own for row in answers for own in row.values()], "answer")
        questions = list(table.names[first:])
        if (items := np.array([item for row in answers for item in row], dtype=object)).any():
            ids = table.texts("id") + np.where(items == "", "", " / " + items)
            table = table.with_column(subject := "id / item_index", ids)
            asked = choices.rating if choices.rating in questions else questions[0]
            given = np.flatnonzero(table.texts(str(asked)) != "")
            table, rejected = table.keep(given), rejected[given]
    if rejected.any():
        table = table.with_column(
            "review_status", np.where(rejected, "rejected", "kept").astype(object)
        )
    tool = "an export of Label Studio"
    return _with_roles(table, choices, tool, questions, subject=subject, rater=rater)


def _is(table: Table, name: str, value: str) -> np.ndarray:
    cells = table.texts(name) if table.has(name) else np.full(len(table.cells), "", object)
    return each_text(cells, str.casefold) == value


def _is_turned_down(reviews: str) -> bool:
    match parse(reviews):
        case [*_, {"accepted": False}]:
            return True
    return False


def _studio_answers(result: Any) -> dict[str, dict[str, str]]:
    """By item of the task ("" for the whole) and question. Answers about a region are left out."""
    answers: dict[str, dict[str, str]] = {}
    for part in result if isinstance(result, list) else ():
        value = part.get("value") if isinstance(part, dict) else None
        if isinstance(value, dict) and len(value) == 1 and (kind := min(value)) in _STUDIO_KINDS:
            own = answers.setdefault(as_text(part.get("item_index")), {})
            own[as_text(part.get("from_name")) or kind] = as_label(value[kind])
    return answers or {"": {}}


def _unwrapped(text: str) -> str:
    """The flat exports write three stars as [{"rating": 3}]."""
    match parse(text):
        case [dict() as only] if len(only) == 1 and min(only) in _STUDIO_KINDS:
            return as_label(*only.values())
    return text


def _from_prodigy(table: Table, choices: Choices) -> Table:
    """Prodigy's JSON lines have a record for each answer: accept, reject or ignore."""
    # With options to choose from, the choice is in "accept", and stands only if it was accepted.
    question = "accept" if table.has("accept") else "answer"
    answers, given = table.texts("answer"), table.texts(question)
    skipped = answers != "accept" if question == "accept" else answers == "ignore"
    if choices.rating in (None, question):
        # A task that was not accepted counts only if the user named that answer as off the scale.
        off_scale = {key_of(as_text(value)) for value in several(choices.off_scale)}
        kept = each_text(answers, lambda text: key_of(text) in off_scale, bool)
        none = (given == "") & ~_is(table, "config.choice_style", "single")
        given = np.where(
            skipped, np.where(kept, answers, ""), np.where(none, "None of these", given)
        )
        table = table.with_cells(table.names.index(question), given)
        if dropped := int((skipped & ~kept).sum()):
            table = table.saying(f"Skipped tasks are no rating: {counted(dropped, 'answer')}.")
    subject, rater = "_input_hash", next(filter(table.has, _PRODIGY_RATERS))

    def kinds(*names: str) -> int:
        return len(set(zip(*map(table.texts, filter(table.has, names)), strict=True)))

    undecided = question == "answer" and not (choices.subject or "label" in (choices.where or ()))
    if undecided and kinds(subject, "label") > kinds(subject):
        found = np.unique(table.texts("label")).tolist()
        raise InputError(
            f"{table.source} is from Prodigy, and holds a question for each of the labels "
            f"{listing(found)}. Choose one, as with {option('where', {'label': found[-1]})}, or "
            f"pool them with {option('subject', [subject, 'label'])}."
        )
    if kinds(subject, rater, "label", "_task_hash") > kinds(subject, rater, "label"):
        subject = "_task_hash"  # an input has several tasks, such as spans to judge
    manual = table.has("_view_id") and all(v.endswith("manual") for v in table.texts("_view_id"))
    questions = [] if manual else [question]
    return _with_roles(
        table, choices, "an export of Prodigy", questions, subject=subject, rater=rater
    )


def _from_mechanical_turk(table: Table, choices: Choices) -> Table:
    """Mechanical Turk's results have a row for each assignment, with "Answer." columns."""
    if table.has(_PACKED):
        forms = (
            own[0] if own and isinstance(own, list) else own
            for own in map(parse, table.texts(_PACKED))
        )
        records = [flatten(form, "Answer.") if isinstance(form, dict) else {} for form in forms]
        table = table.without([table.find(_PACKED, "")]).with_records(records, "Answer")
    questions = [
        n for n in table.names if n.casefold().startswith("answer.") and any(table.texts(n))
    ]
    questions = questions or [table.names[i] for i in usual_columns(table, "rating")]
    tool = "an export of Mechanical Turk"
    return _with_roles(table, choices, tool, questions, subject="HITId", rater="WorkerId")


def _from_crowdflower(table: Table, choices: Choices) -> Table:
    """The full report of CrowdFlower, later Figure Eight and Appen, has a row a judgment."""
    # Its own columns begin with an underscore. The rest hold the answers and the unit's data.
    own = [name for name in table.names if not re.fullmatch(r"_.*|.*_gold(_reason)?", name)]
    questions, tool = _varying(table, "_unit_id", own), "an export of CrowdFlower"
    return _with_roles(table, choices, tool, questions, subject="_unit_id", rater="_worker_id")


def _from_qualtrics(table: Table, choices: Choices) -> Table:
    """A row for each respondent, below a row of the questions' wording and one of their ids."""
    headers = np.array([not text.startswith("R_") for text in table.texts("ResponseId")])
    table = table.leaving_out(headers & (np.arange(len(headers)) < 2), "of further headers")
    table = table.leaving_out(_is(table, "Status", "survey preview"), "of previews of the survey")
    if choices.rating is not None or choices.layout not in ("auto", "transposed"):
        return table
    own = [name for name in table.names if _QUALTRICS_OWN.fullmatch(name)]
    rater = table.names[table.find("ResponseId", "")]
    ignored = [*several(choices.ignore), *own, *([] if choices.rater in (None, rater) else [rater])]
    roles = {"layout": "transposed", "rater": rater, "ignore": ignored}
    return replace(table, roles=roles).saying("It is an export of Qualtrics.")


# The columns by which each is known. Of those in an inner tuple, one is enough.
_TOOLS: dict[tuple[Any, ...], Callable[[Table, Choices], Table]] = {
    ("id", "result", _STUDIO_RATERS[:3]): _from_label_studio,
    ("id", "annotator", "annotation_id"): _from_label_studio,
    ("_input_hash", "answer", _PRODIGY_RATERS): _from_prodigy,
    ("HITId", "WorkerId"): _from_mechanical_turk,
    ("_unit_id", "_worker_id"): _from_crowdflower,
    ("ResponseId", ("StartDate", "RecordedDate")): _from_qualtrics,
}


def reader_of(table: Table) -> Callable[[Table, Choices], Table] | None:
    """The reader for the tool that exported this table, if one did."""
    found = (
        read
        for marks, read in _TOOLS.items()
        if all(any(map(table.has, several(m))) for m in marks)
    )
    return next(found, None)
