"""The Holmquist slides, saved in every way that we know of, are the same study."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from shared_studies import codes, public, wide

import raterlens as rl
from raterlens.data import limits

GRADES = ["None", "atypical", "in situ", "early invasion", "carcinoma"]
PUBLISHED = -836.02  # Albert (2007): shift raters, independent


@cache
def slides():
    return wide(public("holmquist")).astype(int).rename_axis(index="slide", columns=None)


def long():
    return slides().reset_index().melt("slide", var_name="rater", value_name="rating")


def text(table=None, **options):
    return (slides() if table is None else table).to_csv(lineterminator="\n", **options)


def recoded(levels):
    return slides().map(lambda k: levels[k - 1])


def ordered(order=True):
    return recoded(GRADES).astype(pd.CategoricalDtype(GRADES, ordered=order)).reset_index()


def for_r(table):
    """rdata cannot write pandas' own strings."""

    def plain(column):
        if column.dtype == "category":
            return column.cat.set_categories(column.cat.categories.astype(object))
        return column.astype(object) if column.dtype == "str" else column

    return pd.DataFrame({name: plain(table[name]) for name in table}).rename(columns=str)


def padded_with(code):
    """With one more rater's worth of ratings that are all missing."""
    extra = long().assign(rating=code).iloc[::9]
    return text(pd.concat([long().astype(object), extra]), index=False)


def workbook(path, sheets, title=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["Cervical slides"], []] * title:
            sheet.append(row)
        for row in [list(table.columns), *table.to_numpy().tolist()]:
            sheet.append([None] * title + row)
    book.save(path)


def old_workbook(path):
    book, table = xlwt.Workbook(), slides().reset_index()
    sheet = book.add_sheet("slides")
    for i, row in enumerate([list(table.columns), *table.to_numpy().tolist()]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(path)


def labelled(write, **options):
    labels = {rater: dict(enumerate(GRADES, 1)) for rater in "ABCDEFG"}
    return lambda path: write(slides().reset_index(), path, variable_value_labels=labels, **options)


def spss_with_missing(path):
    table = pd.concat([long(), long().assign(rating=99).iloc[::9]])
    labels = {"rating": dict(enumerate(GRADES, 1)) | {99: "not read"}}
    pyreadstat.write_sav(table, path, variable_value_labels=labels, missing_ranges={"rating": [99]})


NOTES = pd.DataFrame({"Read in 1967": ["by seven"]})
KEY = pd.DataFrame({"code": range(1, 6), "meaning": GRADES})
RUSSIAN = dict(
    zip("ABCDEFG", ["Анна", "Борис", "Жанна", "Глеб", "Дарья", "Юлия", "Фёдор"], strict=True)
)

# How each is made, and the options that it needs. Without them it is refused or warned of.
FORMS = {
    "byte-order mark": (lambda: text().encode("utf-8-sig"), {}),
    "utf-16 with tabs": (lambda: text(sep="\t").encode("utf-16"), {}),
    "utf-16 without a mark": (lambda: text().encode("utf-16-le"), {}),
    "cp1251": (lambda: text(slides().rename(columns=RUSSIAN)).encode("cp1251"), {}),
    "old mac": (lambda: text().replace("\n", "\r"), {}),
    "bars": (lambda: text(sep="|"), {}),
    "spaces": (lambda: text(sep=" "), {}),
    "gzip": (lambda: gzip.compress(text().encode()), {}),
    "decimal commas": (lambda: text(slides() * 1.0, sep=";", decimal=","), {}),
    "title and empty lines": (lambda: "Slides,,,\n\n" + text().replace("\n", ",,\n\n"), {}),
    "stray spaces": (lambda: text().replace(",", " ,  "), {}),
    "no ids": (lambda: text(index=False), {}),
    "unnamed index": (lambda: text(slides().reset_index()), {}),
    "large ids": (lambda: text(slides().rename(lambda i: str(10**18 + int(i)))), {}),
    "no header": (lambda: text(header=False, index=False), {"header_row": 0}),
    "totals row": (lambda: text() + "Total," + ",".join(map(str, slides().sum())) + "\n", {}),
    "unnamed totals": (lambda: text() + "," + ",".join(map(str, slides().sum())) + "\n", {}),
    "empty rater": (lambda: text(slides().assign(H=None)), {}),
    "rater called NA": (lambda: text(long().replace("A", "NA"), index=False), {}),
    "from zero": (lambda: text(slides() - 1), {}),
    "negative": (lambda: text(slides() - 3), {}),
    "gaps": (lambda: text(recoded([1, 2, 4, 8, 16])), {}),
    "past ten": (lambda: text(slides() + 7), {}),
    "roman": (lambda: text(recoded(["I", "ii", "III", "IV", "v"])), {}),
    "text": (lambda: text(recoded(GRADES)), {"levels": GRADES}),
    "mixed case": (
        lambda: text(recoded(GRADES).assign(B=lambda t: t["B"].str.upper())),
        {"levels": GRADES},
    ),
    "unused level": (lambda: text(), {"levels": range(1, 7)}),
    "missing as a dot": (lambda: padded_with("."), {}),
    "missing as N/A": (lambda: padded_with("N/A"), {}),
    "missing as 99": (lambda: padded_with(99), {"missing": 99}),
    "missing as -1": (lambda: padded_with(-1), {"missing": -1}),
    "off the scale": (lambda: padded_with("can't assess"), {"missing": "can't assess"}),
    "long": (lambda: text(long().sample(frac=1, random_state=0), index=False), {}),
    "ids as 7 and 7.0": (
        lambda: text(
            long().assign(slide=lambda t: t["slide"].where(t["rater"] != "B", t["slide"] + ".0")),
            index=False,
        ),
        {},
    ),
    "pasted twice": (
        lambda: text(pd.concat([long(), long().head(40)]), index=False),
        {"drop_duplicates": True},
    ),
    "patterns with a zero": (
        lambda: text(slides().value_counts().rename("freq")) + "1,5,1,5,1,5,1,0\n",
        {},
    ),
    "raters in rows": (lambda: text(slides().T.rename_axis("rater")), {}),
    "unnamed raters in rows": (lambda: text(slides().T), {"layout": "transposed"}),
    "backwards": (
        lambda: text(slides().assign(C=6 - slides()["C"])),
        {"rater_levels": {"C": [5, 4, 3, 2, 1]}},
    ),
    "two modalities": (
        lambda: text(
            pd.concat([long().assign(modality=1), long().assign(modality=2, rating=1)]), index=False
        ),
        {"where": {"modality": 1}},
    ),
    "a column of ages": (lambda: text(slides().assign(age=np.arange(118) % 50)), {"ignore": "age"}),
}
WRITERS = {
    "xlsx": (lambda p: workbook(p, {"notes": NOTES, "a": slides().reset_index()}, True), {}),
    "a key to the codes, and remarks": (
        lambda p: workbook(p, {"key": KEY, "a": slides().reset_index().assign(Notes="faint")}),
        {},
    ),
    "two sheets": (
        lambda p: workbook(p, {"pilot": long().head(9), "main": long()}),
        {"sheet": "main"},
    ),
    "xls": (old_workbook, {}),
    "parquet": (lambda p: slides().to_parquet(p), {}),
    "ordered parquet": (lambda p: ordered().to_parquet(p), {}),
    "unordered parquet": (lambda p: ordered(False).to_parquet(p), {"levels": GRADES}),
    "rds": (lambda p: rdata.write_rds(p, for_r(ordered())), {}),
    "rda": (lambda p: rdata.write_rda(p, {"slides": for_r(long()), "n": 118}), {}),
    "spss": (labelled(pyreadstat.write_sav), {}),
    "spss with missing codes": (spss_with_missing, {}),
    "stata": (labelled(pyreadstat.write_dta), {}),
    "stata by pandas": (lambda p: ordered().to_stata(p, write_index=False, version=114), {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", [*FORMS, *WRITERS])
def test_every_form_gives_the_published_log_likelihood(form, tmp_path):
    path = tmp_path / "slides"
    make, options = (FORMS | WRITERS)[form]
    if form in WRITERS:
        make(str(path))
    else:
        path.write_bytes(content if isinstance(content := make(), bytes) else content.encode())
    ratings = rl.read_ratings(path, **options)
    assert (len(ratings.subjects), len(ratings.raters), len(ratings)) == (118, 7, 826)
    fit = rl.fit(rl.RocModel(dependence="independent"), ratings, "ml", starts=4)
    assert fit.log_likelihood == pytest.approx(PUBLISHED, abs=0.01)

    if options and form != "unused level":
        try:
            said = " ".join(notice.message for notice in rl.read_ratings(path).warnings)
        except rl.InputError as error:
            said = str(error)
        name = next(iter(options))
        assert (f"`{name}`" in said or f"{name}=" in said) and "--" not in said


@pytest.mark.slow
@pytest.mark.parametrize("form", ["ordered parquet", "rds", "spss", "stata", "stata by pandas"])
def test_value_labels_keep_their_order(form, tmp_path):
    WRITERS[form][0](str(tmp_path / "slides"))
    assert rl.read_ratings(tmp_path / "slides").levels == tuple(GRADES)


@pytest.mark.slow
def test_a_code_page_of_another_script_keeps_the_names():
    ratings = rl.read_ratings(io.BytesIO(FORMS["cp1251"][0]()))
    assert (ratings.raters, codes(ratings)) == (tuple(RUSSIAN.values()), ["encoding-assumed"])


@pytest.mark.slow
def test_a_sheet_of_scores_is_not_taken_for_a_key(tmp_path):
    scores = pd.DataFrame(
        {"id": list("abcd"), "A": [0.1, 0.2, 0.3, 0.4], "B": [1.5, 2.5, 3.5, 4.5]}
    )
    workbook(tmp_path / "both.xlsx", {"scores": scores, "key": KEY, "grades": long()})
    with pytest.raises(rl.InputError, match='has the sheets "scores", "grades"'):
        rl.read_ratings(tmp_path / "both.xlsx")


def test_the_notes_tell_of_spellings_joined_and_of_remarks_left_aside():
    rows = "id,A,B,Comments\n1,yes,Yes,\n2,no,no,faint\n3,no,yes,\n"
    notes = rl.read_ratings(io.StringIO(rows)).notes
    assert 'Taken as one level: "yes" and "Yes".' in notes
    assert 'Not read as ratings: column "Comments".' in notes


@pytest.mark.slow
def test_counts_by_level_are_not_taken_for_ratings():
    counts = long().groupby("slide")["rating"].value_counts().unstack(fill_value=0)
    ratings = rl.read_ratings(io.StringIO(text(counts)))
    assert rl.classical_agreement(ratings).loc["fleiss_kappa", "estimate"] == pytest.approx(
        0.3543, abs=1e-4
    )
    with pytest.raises(rl.InputError, match="counts of raters by subject and level"):
        rl.fit(rl.RocModel(), ratings)


@pytest.mark.slow
def test_standard_input_and_what_a_run_says_that_it_read():
    table = pd.concat([long(), long().assign(rating="NA").head(3)]).assign(scanner="x")
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            "from raterlens.cli.app import main; main()",
            "describe",
            "-",
            "--json",
        ],
        input=text(table, index=False),
        capture_output=True,
        text=True,
    )
    result = json.loads(done.stdout)
    assert result["data"] == {"subjects": 118, "raters": 7, "ratings": 826, "levels": [*"12345"]}
    said = " ".join(result["reading"])
    assert all(part in said for part in ("a row per rating", '"NA" in 3 cells', '"scanner"'))


@given(
    seed=st.integers(0, 10**6),
    names=st.lists(
        st.text("aB é漢\",;='", min_size=1),
        min_size=3,
        max_size=5,
        unique_by=lambda n: "".join(n.casefold().split()),
    ),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    gap=st.sampled_from(["", "NA", ".", "n/a"]),
    lowest=st.integers(-3, 9),
)
def test_any_saved_table_reads_back(seed, names, separator, encoding, ending, gap, lowest):
    rng = np.random.default_rng(seed)
    values = rng.integers(lowest, lowest + 4, (40, len(names))).astype(float)
    values[1:][rng.uniform(size=values[1:].shape) < 0.2] = np.nan
    table = pd.DataFrame(values, pd.Index([f"{i:03}" for i in range(40)], name="id"))
    table.columns = [f"r{name}r" for name in names]
    content = table.to_csv(sep=separator, na_rep=gap, lineterminator=ending).encode(encoding)
    expected = {(*key, f"{value:.0f}") for key, value in table.stack().dropna().items()}
    read = rl.read_ratings(io.BytesIO(content)).to_long()
    assert set(read.itertuples(index=False, name=None)) == expected


@pytest.mark.slow
@given(
    st.sampled_from(
        [b"", b"id,A,B\n", b"PK\x03\x04", b"PAR1\x15", b"RDX3\n", b"$FL2", b"\x1f\x8b"]
    ),
    st.binary(max_size=200) | st.text('12,;"\n\r aN.', max_size=60).map(str.encode),
)
def test_no_content_gives_anything_but_ratings_or_a_message(start, rest):
    try:
        assert len(rl.read_ratings(io.BytesIO(start + rest))) > 0
    except rl.InputError as error:
        assert "stream" in str(error)


def test_what_is_past_the_limits_is_refused(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2 * 10**9)
    with pytest.raises(rl.InputError, match="over the limit of 100 MB"):
        rl.read_ratings(tmp_path / "huge.csv")
    with pytest.raises(rl.InputError, match="not a text table"):
        rl.read_ratings(io.BytesIO(rng.bytes(100_000)))

    monkeypatch.setattr(limits, "MOST_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", " " * 10**7)
    for source in (tmp_path / "packed.xlsx", io.BytesIO(gzip.compress(b"1,2\n" * 10**6))):
        with pytest.raises(rl.InputError, match="once unpacked"):
            rl.read_ratings(source)


def test_scores_are_binned_or_cut(cli, tmp_path):
    scores = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 3)), columns=list("ABC"))
    scores.to_csv(tmp_path / "scores.csv")
    assert list(rl.read_ratings(scores, bins=4).level_counts().sum()) == [75] * 4
    for options in ({"positive_from": 0.5}, {"bins": [0.5]}):
        counts = rl.read_ratings(scores, **options).level_counts()
        assert list(counts.iloc[:, 1]) == list((scores >= 0.5).sum())
    result = json.loads(cli("describe", tmp_path / "scores.csv", "--bins", "1,", "--json").out)
    assert result["data"]["levels"] == ["under 1", "1 and over"]


def test_wide_digits_are_the_same_id_and_a_lost_id_is_refused():
    table = pd.DataFrame({"subject": [*"1122"], "rater": [*"abab"], "rating": [0, 1, 1, 1]})
    wider = rl.read_ratings(table.assign(subject=["1", "\uff11", "2", "2"]))
    assert (len(wider.subjects), "labels-joined" in codes(wider)) == (2, True)
    for lost in ("NaN", "#REF!", "n/a"):
        with pytest.raises(rl.InputError, match="looks like a missing id"):
            rl.read_ratings(table.assign(subject=["1", lost, "2", "2"]))
    assert rl.read_ratings(table.assign(subject=["NA", "NA", "JB", "JB"])).subjects == ("NA", "JB")
