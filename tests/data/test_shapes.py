"""Lists, keyed objects, folders and further tools' exports each give the study that they hold."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from written_studies import TONGUES, answers, lines, long, read, renamed, rows, study, workbook

import raterlens as rl


def archive(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        for name, text in files.items():
            packed.writestr(name, text)
    return content.getvalue()


def records(table, fields):
    return [{"id": item, "text": f"on {item}", **fields(row)} for item, row in table.iterrows()]


def parallel(row):
    return {
        "tone.responses": [*row, "unsent"],
        "tone.responses.users": [*row.index, "late"],
        "tone.responses.status": ["submitted"] * len(row) + ["draft"],
    }


def ticks(table, prefix):
    return pd.get_dummies(long(table), prefix=prefix, prefix_sep=".", columns=["rating"])


def qualtrics(table):
    turned = table.T.reset_index(names="name").assign(StartDate="2026-01-01", Progress=100)
    turned.insert(0, "ResponseId", [f"R_{j}" for j in range(len(turned))])
    top, body = turned.to_csv(index=False).split("\n", 1)
    ids = ",".join(['"{""ImportId"":""x""}"'] * turned.shape[1])
    return "\n".join([top, top.replace("ResponseId", "Response ID"), ids, body])


def opendocument(table):
    grid = [["item", *table.columns], *table.itertuples()]
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    body = "".join(
        f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>" for row in grid
    )
    return archive(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:spreadsheet><table:table table:name="a">{body}</table:table>'
            "</office:spreadsheet>",
        }
    )


def per_rater(table, name, write):
    return archive(
        {name.format(rater): write(table[rater]) for rater in table} | {"README.md": "x"}
    )


SHAPES = {
    "parallel lists": lambda t: json.dumps(records(t, parallel)),
    "parallel lists in a CSV": lambda t: pd.DataFrame(records(t, parallel)).to_csv(index=False),
    "parallel lists in Parquet": lambda t: pd.DataFrame(records(t, parallel)).to_parquet(),
    "parallel lists of any name": lambda t: lines(
        records(t, lambda row: {"wer": [*row.index], "was": [*row]})
    ),
    "objects under a question": lambda t: lines(
        records(
            t,
            lambda row: {
                "responses": {"tone": [{"value": v, "user_id": r} for r, v in row.items()]}
            },
        )
    ),
    "objects for each rater": lambda t: json.dumps(
        {rater: [{"item": i, "label": v} for i, v in t[rater].items()] for rater in t}
    ),
    "an object of ratings": lambda t: lines(records(t, lambda row: {"ratings": row.to_dict()})),
    "keyed by item": lambda t: t.to_json(orient="index"),
    "pandas' columns": lambda t: long(t).to_json(),
    "a column for each answer": lambda t: ticks(t, "grade").to_csv(index=False),
    "radio buttons": lambda t: (
        ticks(t, "Answer.q")
        .rename(columns={"item": "HITId", "rater": "WorkerId"})
        .to_csv(index=False)
    ),
    "doccano": lambda t: per_rater(
        t, "{}.jsonl", lambda x: lines({"id": i, "text": i, "label": [v]} for i, v in x.items())
    ),
    "a folder for each rater": lambda t: per_rater(t, "all/{}/done.csv", lambda x: x.to_csv()),
    "batches": lambda t: archive({"a.csv": t[:4].to_csv(), "b.csv": t[4:].to_csv()}),
    "long batches": lambda t: archive(
        {f"{k}.csv": long(t)[k::2].to_csv(index=False) for k in (0, 1)}
    ),
    "opendocument": opendocument,
}
UNNAMED = {
    "votes": lambda t: json.dumps(records(t, lambda row: {"Stimmen": [*row]})),
    "keyed votes": lambda t: json.dumps({item: [*row] for item, row in t.iterrows()}),
    "votes as objects": lambda t: lines(
        records(t, lambda row: {"all": [{"label": v} for v in row]})
    ),
    "qualtrics": qualtrics,
}
STUDIES = st.builds(
    lambda tongue, size, seed: study(tongue["raters"], size, tongue["pair"], seed),
    st.sampled_from(list(TONGUES.values())),
    st.integers(8, 20),
    st.integers(0, 10**6),
)


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=6)
@given(STUDIES)
def test_a_shape_reads_back(shape, table):
    assert rows(read(SHAPES[shape](table))) == sorted(
        long(table).itertuples(index=False, name=None)
    )


@pytest.mark.parametrize("shape", UNNAMED)
@settings(max_examples=6)
@given(STUDIES)
def test_a_shape_without_the_raters_names_reads_back(shape, table):
    ratings = read(UNNAMED[shape](table))
    assert answers(ratings) == answers(read(table))
    assert ratings.codes.anonymous == (shape != "qualtrics")


def test_keys_that_could_be_either_are_asked_about(own):
    with pytest.raises(rl.InputError, match='layout="transposed"'):
        read(own.table.to_json())
    assert read(own.table.to_json(), layout="transposed") == own.ratings


def test_lists_of_unlike_lengths_are_refused_with_their_row():
    content = lines({"id": i, "labels": [1, 2, 2][:i], "users": ["a", "b"]} for i in (2, 3))
    with pytest.raises(rl.InputError, match=r'row 2, column "users".*not as long'):
        read(content)


def test_a_folder_is_read_and_not_written_into(own, cli, tmp_path):
    for rater in own.raters:
        own.table[rater].rename(own.asks[0]).reset_index().assign(text=own.table.index).to_excel(
            tmp_path / f"{rater}.xlsx", index=False
        )
    (tmp_path / ".DS_Store").write_bytes(b"\0\1")
    assert rl.read_ratings(tmp_path) == own.ratings
    done = cli("tests", tmp_path, "--scores", tmp_path / f"{own.raters[0]}.xlsx")
    assert done.status == 2 and "among the raters' files" in done.err


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_rjafrocs_case_has_its_highest_mark_or_the_lowest_rating(seed):
    table = study(["r1", "r2", "r3"], 20, range(5), seed)
    marks = renamed(table, "CaseID", "ReaderID", "Rating", ModalityID="m", LesionID=1)
    marks = marks[marks["Rating"] > 0][["ReaderID", "ModalityID", "CaseID", "LesionID", "Rating"]]
    truth = pd.DataFrame({"CaseID": table.index, "LesionID": np.arange(20) % 2, "Weight": 1})
    on_lesion = marks["CaseID"].isin(truth["CaseID"][1::2])
    others = pd.concat([marks[~on_lesion], marks.assign(Rating=1)]).drop(columns="LesionID")
    ratings = read(workbook({"Truth": truth, "NL": others, "LL": marks[on_lesion]}))
    assert rows(ratings) == rows(read(table))
    assert ratings.truth.tolist() == ["0", "1"] * 10


@pytest.mark.parametrize("shape", [*SHAPES, *UNNAMED])
@settings(max_examples=5)
@given(data=st.data())
def test_a_damaged_shape_gives_ratings_or_a_message(shape, data):
    content = (SHAPES | UNNAMED)[shape](study(list("ABC"), 5, ("no", "yes")))
    content = content if isinstance(content, bytes) else content.encode()
    at, length = data.draw(st.integers(0, len(content))), data.draw(st.integers(0, 30))
    patch = data.draw(st.sampled_from([b"", b"null", b"[]", b"{}", b'"', b"\n", b",", b"[["]))
    try:
        assert len(read(content[:at] + patch + content[at + length :])) > 0
    except rl.InputError as error:
        assert "stream" in str(error)
