"""Each way of writing a study down, with other names, sizes and languages, gives that study."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet
from shared_studies import codes
from written_studies import (
    TONGUES,
    answers,
    fleiss,
    lines,
    long,
    read,
    renamed,
    rows,
    study,
    workbook,
)

import raterlens as rl


@pytest.fixture
def follow(cli, tmp_path):
    """Describe a file, then again with the first hint that begins with each of these flags."""

    def run(content, *flags):
        (path := tmp_path / "study").write_text(content)
        said = cli("describe", path).err
        hints = [re.search(rf'{flag} ("[^"]+"|[^ ;]*[^ ;.,\n])', said)[0] for flag in flags]
        result = json.loads(cli("describe", path, *shlex.split(" ".join(hints)), "--json").out)
        assert {notice["code"] for notice in result["warnings"]} <= {"unused-cluster"}
        return next(r["estimate"] for r in result["classical"] if r["measure"] == "fleiss_kappa")

    return run


def test_a_truth_in_a_column_or_in_rows_is_no_rater(own):
    with_truth = own.table.assign(**{own.truth: own.table.iloc[:, 0]})
    for content in (with_truth, long(with_truth).to_csv(index=False)):
        assert read(content) == own.ratings
        assert read(content, truth=own.truth).truth.tolist() == own.table.iloc[:, 0].tolist()


@pytest.mark.parametrize("name", ["{rater}:{ask}", "{ask}_{rater}", "{rater} ({ask})", None])
def test_questions_side_by_side_are_asked_about(own, follow, name):
    tables = {ask: study(own.raters, own.size, own.pair, seed) for seed, ask in enumerate(own.asks)}
    both = pd.concat(tables, axis=1)
    if name:
        content = both.set_axis([name.format(ask=a, rater=r) for a, r in both], axis=1).to_csv()
    else:
        top = [ask if rater == own.raters[0] else "" for ask, rater in both]
        content = f",{','.join(top)}\n" + both.droplevel(0, axis=1).to_csv()
    assert follow(content, "--rater-columns") == fleiss(own.ratings)


def test_groups_of_raters_are_not_questions(own):
    names = [f"{group}_{j}" for group in own.asks for j in (1, 2, 3)]
    assert codes(read(study(names, own.size))) == []


@pytest.mark.parametrize("margins", [False, True])
def test_a_cross_table_gives_its_subjects(own, margins):
    two = own.table.iloc[:, :2]
    counts = pd.crosstab(*(two[name] for name in two), margins=margins)
    prefixed = counts.iloc[:2, :2].add_prefix("Dr X: ", axis=0).add_prefix("Dr Y: ", axis=1)
    for ratings in (rl.read_ratings(counts), read(counts), read(prefixed)):
        assert rl.agreement_table(ratings).loc[list(own.pair)].equals(rl.agreement_table(read(two)))
    assert read(prefixed).raters == ("Dr X", "Dr Y")


@pytest.mark.parametrize(
    "content",
    [
        ",yes,no\nyes,40,NA\nno,6,50\n",
        "herd,A+/B+,A+/B-,A-/B+,A-/B-\none,14,4,9,528\ntwo,887,NA,37,367\n",
        "subject,a,b\n" + "".join(f"s{i},{i % 4},{3 - i % 4}\n" for i in range(14)) + "t,NA,2\n",
    ],
)
def test_counts_with_a_slip_are_not_read_as_ratings(content):
    with pytest.raises(rl.InputError, match=r'row \d+, column ".+": count "NA"'):
        read(content)


def test_remarks_beside_a_cross_table_are_set_aside():
    ratings = read(",yes,no,Remarks\nyes,40,5,checked\nno,6,50,\n")
    assert len(ratings.subjects) == 101 and "Remarks" in " ".join(ratings.notes)


def test_a_small_table_of_numbers_is_a_cross_table_only_if_plain_or_said():
    assert len(read(",1,2,3\n1,20,3,0\n2,4,15,2\n3,0,1,9\n").subjects) == 54
    assert len(read(",1,2,3\n1,1,1,2\n2,2,2,2\n3,3,2,3\n").subjects) == 3
    with pytest.raises(rl.InputError, match='layout="crosstab"'):
        read(doubtful := ",1,2,3\n1,4,5,4\n2,1,1,2\n3,3,4,3\n")
    assert len(read(doubtful, layout="crosstab").subjects) == 27


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Herde,++,+-,-+,--\n1,14,4,9,528\n2,887,31,37,367\n", {}),
        ("site;T1+T2+;T1+T2-;T1-T2+;T1-T2-;Total\n1;14;4;9;528;555\n2;887;31;37;367;1322\n", {}),
        ("pp,pn,np,nn\n14,4,9,528\n887,31,37,367\n", {}),
        ("result,1,2\npos/pos,14,887\npos/neg,4,31\nneg/pos,9,37\nneg/neg,528,367\n", {}),
        (
            "A,B,a,b\n+,+,14,887\n+,-,4,31\n-,+,9,37\n-,-,528,367\n".replace("a,b", "x,y"),
            {"count": ["x", "y"]},
        ),
    ],
)
def test_hui_and_walters_table_in_each_notation(content, options):
    table = read(content, **options).to_long()
    positive = table["rating"].cat.codes.groupby([table["population"], table["rater"]], sort=False)
    assert sorted(positive.sum()) == [18, 23, 918, 924] and len(table) == 2 * 1877


def test_counts_by_level_give_the_measures_that_need_no_names(own):
    counts = long(own.table).groupby("item")["rating"].value_counts().unstack(fill_value=0)
    found, named = (
        rl.classical_agreement(r, all_measures=True) for r in (read(counts), own.ratings)
    )
    pd.testing.assert_frame_equal(found, named.loc[found.index])
    assert "cohen_kappa" not in found.index and "icc_1_1" in found.index


@pytest.mark.parametrize("first", ["Record ID", "rater", "Zeitstempel"])
def test_raters_in_rows_are_turned_or_asked_about(own, follow, first):
    table = study([f"p{j}" for j in range(own.size // 4)], 7, range(5), noise=0.3)
    turned = table.T.rename_axis(first)
    assert answers(read(turned.rename(columns=lambda s: f"{own.case} {s[1:]}"))) == answers(
        read(table)
    )
    if first != "rater":
        assert follow(turned.to_csv(), "--layout") == fleiss(read(table))


def test_parts_and_conditions_are_not_pooled_in_silence(own, follow):
    tables = {
        ask: long(study(own.raters, own.size, own.pair, seed)) for seed, ask in enumerate(own.asks)
    }
    both = pd.concat(tables, names=["Bedingung", None]).reset_index(0)
    number = both.pop("item").str[1:].astype(int)
    content = both.assign(patient=number // 3, lesion=number % 3, seconds=np.arange(len(both)) * 7)
    assert follow(content.to_csv(index=False), "--subject", "--where") == fleiss(own.ratings)


def test_an_order_that_the_ratings_contradict_is_pointed_out(own):
    grades = ["none", "mild", "moderate", "severe"]
    table = study(own.raters, own.size, grades)
    (notice,) = read(table, levels=sorted(grades)).warnings
    assert notice.code == "doubtful-order"
    assert any(", ".join(order) in notice.message for order in (grades, grades[::-1]))
    assert codes(read(table, levels=grades)) == []
    assert codes(read(study(own.raters, own.size, [1, 3, 2]))) == ["doubtful-order"]


def test_blank_rows_keep_their_numbers_in_text_and_sheets(own):
    table = own.table.reset_index(drop=True)
    table.iloc[[2, 3, 9]] = None
    for content in (table.to_csv(index=False), workbook({"a": table})):
        ratings = read(content)
        assert len(ratings.subjects) == own.size
        assert {*ratings.subjects} - {*ratings.to_long()["subject"]} == {"3", "4", "10"}


def test_a_sheet_for_each_rater(own):
    sheets = {
        name: own.table[[name]].reset_index().sample(frac=1, random_state=0) for name in own.raters
    }
    assert read(workbook(sheets)) == own.ratings
    sheets = {k: v.set_axis(["item", own.asks[0]], axis=1).assign(x=1) for k, v in sheets.items()}
    assert read(workbook(sheets), rating=own.asks[0]) == own.ratings
    with pytest.raises(rl.InputError, match=r"If each is one rater's.*`rating`"):
        read(workbook(sheets))


def test_merged_hidden_and_faulty_cells(own):
    table, size = long(own.table).sort_values("item"), len(own.raters)

    def merge_ids(sheet):
        for top in range(2, len(table) + 2, size):
            sheet.merge_cells(start_row=top, end_row=top + size - 1, start_column=1, end_column=1)

    assert read(workbook({"a": table}, merge_ids)) == own.ratings
    wide = own.table.reset_index()
    for change, message in (
        (lambda sheet: sheet.merge_cells("C5:D5"), "C5 to D5.*merged across"),
        (lambda sheet: sheet.cell(4, 2, "=C4"), "B4: a formula"),
        (lambda sheet: sheet.cell(4, 1, "#BEZUG!"), "row 4.*error"),
    ):
        with pytest.raises(rl.InputError, match=message):
            read(workbook({"a": wide}, change))

    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("a")
    for i, row in enumerate([list(wide.columns), *wide.to_numpy().tolist()]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    sheet.row(3).hidden = True
    book.save(content)
    assert read(content.getvalue()) == own.ratings


@pytest.mark.parametrize(
    ("levels", "sorted_only"),
    [
        (["élevé", "faible", "moyen"], True),
        (["Hoch", "Mittel", "gering"], True),
        (["<5", ">20", "5-20"], True),
        (["faible", "moyen", "élevé", "extrême"], False),
    ],
)
def test_a_factors_order_counts_unless_sorting_explains_it(tmp_path, levels, sorted_only):
    kind = pd.CategoricalDtype(pd.Index(levels, dtype=object))
    rdata.write_rds(
        tmp_path / "a.rds", study(list("ABC"), 40, levels).astype(kind).reset_index(drop=True)
    )
    if sorted_only:
        with pytest.raises(rl.InputError, match="is not known"):
            rl.read_ratings(tmp_path / "a.rds")
    else:
        assert rl.read_ratings(tmp_path / "a.rds").levels == tuple(levels)


@pytest.mark.slow
@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_codes_do_not_overrule_a_known_scale(own, tmp_path, write):
    coded = (own.table == own.pair[0]).astype(int).set_axis(
        list("ABCDE")[: len(own.raters)], axis=1
    ) + 1
    labels = {name: {1: own.pair[1], 2: own.pair[0]} for name in coded}
    write(coded, str(tmp_path / "a"), variable_value_labels=labels)
    ratings = rl.read_ratings(tmp_path / "a")
    assert (ratings.levels, codes(ratings)) == (own.pair, ["unusual-order"])
    assert answers(ratings) == answers(own.ratings)


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"use_dictionary": False},
        {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"},
    ],
)
def test_parquet_in_each_encoding(own, how):
    parquet.write_table(pa.Table.from_pandas(long(own.table)), content := io.BytesIO(), **how)
    assert read(content.getvalue()) == own.ratings


@pytest.mark.parametrize("size", [8, 15, 30])
def test_few_subjects_scored_from_0_to_100_keep_every_rater(size):
    table = study(list("ABCD"), size, range(101), noise=0.3)
    for content in (table, table.to_csv(index=False)):
        assert read(content, bins=4).raters == tuple("ABCD")


def label_studio(table, *more):
    def annotation(rater, rating):
        result = [
            {"from_name": name, "type": "choices", "value": {"choices": [rating]}}
            for name in ("grade", *more)
        ]
        box = {"from_name": "box", "value": {"x": 1, "y": 2, "rectanglelabels": ["a"]}}
        return {"id": 7, "completed_by": rater, "result": [*result, box], "was_cancelled": False}

    skipped = {"id": 8, "completed_by": "late", "result": [], "was_cancelled": True}
    tasks = [
        {
            "id": item,
            "data": {"text": "t"},
            "annotations": [*map(annotation, row.index, row), skipped],
            "predictions": [],
        }
        for item, row in table.iterrows()
    ]
    return json.dumps(tasks)


EXPORTS = {
    "records": lambda t: long(t).to_json(orient="records"),
    "lines": lambda t: long(t).to_json(orient="records", lines=True),
    "wide records in an object": lambda t: json.dumps(
        {"v": 1, "data": t.reset_index().to_dict("records")}
    ),
    "columns": lambda t: json.dumps(long(t).to_dict("list")),
    "nested": lambda t: lines(
        {"id": i, "votes": [{"worker": r, "label": v} for r, v in row.items()]}
        for i, row in t.iterrows()
    ),
    "label studio": label_studio,
    "label studio, flat": lambda t: renamed(
        t, "id", "annotator", "tone", annotation_id=range(t.size), text="t"
    ).to_json(orient="records"),
    "prodigy, choices": lambda t: lines(
        {
            "_input_hash": i,
            "_session_id": r,
            "accept": [v],
            "answer": "accept",
            "options": [{"id": v}],
        }
        for i, r, v in long(t).to_numpy()
    ),
    "mechanical turk": lambda t: (
        renamed(t, "HITId", "WorkerId", "Answer.q")
        .to_csv(index=False)
        .replace("\n", ",Approve,Reject\n", 1)
    ),
    "mechanical turk, packed": lambda t: renamed(
        t.map(lambda v: json.dumps([{"q": {"label": v}}])),
        "HITId",
        "WorkerId",
        "Answer.taskAnswers",
    ).to_csv(index=False),
    "crowdflower": lambda t: renamed(
        t, "_unit_id", "_worker_id", "tone", tone_gold="", text="t", _trust=0.9
    ).to_csv(index=False),
    "imrmc": lambda t: (
        "Study, 2\nNR: 3\nBEGIN DATA:\n"
        + "".join(f"-1,{i},0,1\n" for i in t.index)
        + long(t).assign(m=1)[["rater", "item", "m", "rating"]].to_csv(header=False, index=False)
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(8, 20),
    tongue=st.sampled_from(list(TONGUES.values())),
)
def test_a_tools_export_reads_back(export, seed, size, tongue):
    table = study(tongue["raters"], size, tongue["pair"], seed, noise=2)
    assert rows(read(EXPORTS[export](table))) == sorted(
        long(table).itertuples(index=False, name=None)
    )


def test_an_export_with_several_questions_asks_which(own):
    turk = renamed(own.table, "HITId", "WorkerId", "Answer.a", **{"Answer.b": "x"})
    for content, name in (
        (label_studio(own.table, own.asks[0]), "grade"),
        (turk.to_csv(), "Answer.a"),
    ):
        with pytest.raises(rl.InputError, match=f'2 questions.*rating="{name}"'):
            read(content)
        assert read(content, rating=name) == own.ratings
    records = [
        {"_input_hash": i, "_annotator_id": r, "label": ask, "answer": answer}
        for ask in own.asks
        for i, r, answer in long(study(own.raters, 30, ["reject", "ignore", "accept"])).to_numpy()
    ]
    with pytest.raises(rl.InputError, match="a question for each of the labels"):
        read(lines(records))
    assert read(lines(records), where={"label": own.asks[0]}).levels == ("reject", "accept")


@pytest.mark.parametrize("export", EXPORTS)
@settings(max_examples=8)
@given(data=st.data())
def test_a_damaged_export_gives_ratings_or_a_message(export, data):
    text = EXPORTS[export](study(list("ABC"), 4))
    at, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 30))
    patch = data.draw(
        st.sampled_from(["", "null", "[]", "{}", '"', "\n", ",", "1e999", "[[", "\\ud800"])
    )
    try:
        assert len(read(text[:at] + patch + text[at + length :])) > 0
    except rl.InputError as error:
        assert "stream" in str(error)


@pytest.mark.slow
def test_an_spss_file_that_crashes_its_library_gets_a_message(tmp_path):
    content = bytearray((Path(__file__).parents[1] / "cases/yes1_no2.sav").read_bytes())
    content[407] = 0xED
    (tmp_path / "damaged.sav").write_bytes(content)
    with pytest.raises(rl.InputError, match=r"damaged\.sav.*cannot be read"):
        rl.read_ratings(tmp_path / "damaged.sav")
