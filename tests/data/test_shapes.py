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


def studio(table, truth=None, rejected=None, items=1):
    def annotation(rater, ratings):
        result = [
            {"from_name": "q", "value": {"choices": [v]}} | ({"item_index": k} if items > 1 else {})
            for k, v in enumerate(ratings)
        ]
        reviews = [{"accepted": rater != rejected}]
        return {
            "completed_by": rater,
            "result": result,
            "ground_truth": rater == truth,
            "reviews": reviews,
        }

    tasks = (table[k : k + items] for k in range(0, len(table), items))
    return json.dumps(
        [{"id": t.index[0], "annotations": [annotation(r, t[r]) for r in t]} for t in tasks]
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
    "nested Parquet": lambda t: pd.DataFrame(
        records(t, lambda row: {"Urteile": [{"coder": r, "label": [v]} for r, v in row.items()]})
    ).to_parquet(),
    "label studio, with a truth": lambda t: studio(t.assign(lead=t.iloc[::-1, 0].array), "lead"),
    "label studio, flat": lambda t: pd.concat(
        [
            renamed(t, "id", "annotator", "q", annotation_id=1, case="x", history=range(t.size)),
            pd.DataFrame({"id": ["never annotated"]}),
        ]
    ).to_csv(index=False),
    "prodigy, spans": lambda t: lines(
        {"_input_hash": int(i[1:]) // 2, "_task_hash": i, "_session_id": r, "answer": v}
        for i, r, v in long(t).to_numpy()
    ),
    "crowdflower": lambda t: renamed(
        t, "_unit_id", "_worker_id", "is_gold_ore", is_gold_ore_gold="x"
    ).to_csv(index=False),
    "imrmc": lambda t: (
        "BEGIN DATA: now\n"
        + "".join(f"{r},{i},m,{v}{',late' * (i == 's2')}\n" for i, r, v in long(t).to_numpy())
    ),
    "a reader -1": lambda t: long(t.assign(**{"-1": t.iloc[:, 0]})).to_csv(index=False),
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


def test_label_studios_items_are_subjects_and_rejected_work_is_asked_about(own):
    assert answers(read(studio(own.table, items=4))) == answers(own.ratings)
    content = studio(own.table.assign(idler=own.pair[0]), rejected="idler")
    with pytest.raises(rl.InputError, match=r'where={"review_status": \["kept"\]}'):
        read(content)
    assert read(content, where={"review_status": "kept"}) == own.ratings


@pytest.mark.parametrize("write", [", ".join, " | ".join, json.dumps, str])
def test_the_order_of_the_labels_in_a_cell_does_not_count(own, write):
    rng, first = np.random.default_rng(0), own.pair[0]
    table = own.table.map(
        lambda v: write([first] if v == first else rng.permutation(own.asks).tolist())
    )
    assert read(table, unordered=True).level_counts().to_numpy().shape == (len(own.raters), 2)


@pytest.mark.parametrize("levels", [("bb", "Bb", "BB"), ("r", "R"), ("ss", "Ss", "SS", "n")])
def test_letter_case_can_tell_levels_apart(levels):
    table = study(list("XYZ"), 40, levels)
    assert read(table, levels=levels).levels == levels
    assert set(read(table, unordered=True, exact_labels=True).levels) == set(levels)


def test_counts_of_votes_beside_text_columns_are_found(own):
    counts = long(own.table).groupby("item")["rating"].value_counts().unstack(fill_value=0)
    ratings = read(counts.assign(Teil="a", url=counts.index + ".png"))
    assert answers(ratings) == answers(own.ratings)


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
