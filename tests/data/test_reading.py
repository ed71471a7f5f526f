"""Ratings from every layout, and the messages for what cannot be read."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shared_studies import codes

import raterlens as rl
from raterlens.models.core.model import in_canonical_order

CLEAN = "slide,A,B,Zoë\n007,1,2,1\n7,3,,3\nNA,2,2,1\n12,1,1,1\n"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rl.read_ratings(path, **options)

    return run


def test_labels_and_gaps_survive(read):
    ratings = read(CLEAN, levels=[0, 1, 2, 3])
    assert ratings.subjects == ("007", "7", "NA", "12")
    assert ratings.level_counts().to_dict("split") == {
        "index": ["A", "B", "Zoë"],
        "columns": ["0", "1", "2", "3"],
        "data": [[0, 2, 1, 1], [0, 1, 2, 0], [0, 3, 0, 1]],
    }


def test_ratings_are_immutable(read):
    ratings = read(CLEAN)
    with pytest.raises(dataclasses.FrozenInstanceError):
        ratings.levels = ("a", "b")
    with pytest.raises(ValueError, match="read-only"):
        ratings.codes.level[0] = 1


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",,", ",N/A,"),
        CLEAN.replace(",3", ",3.0"),
        CLEAN.replace(",", ";").replace(";3", ";3,0"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",,\n,,,,,\n"),
        "Our study\n\n" + CLEAN,
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(read, content):
    assert read(content) == read(CLEAN)


@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(2, 6))
def test_layouts_agree(seed, levels, raters):
    rng = np.random.default_rng(seed)
    values = rng.integers(-1, levels - 1, (30, raters)).astype(float)
    values[1:][rng.uniform(size=(29, raters)) < 0.2] = np.nan
    table = pd.DataFrame(values, pd.Index(rng.permutation(30) * 3, name="case")).add_prefix("r")
    long = table.reset_index().melt("case", var_name="reader", value_name="score")
    wide = rl.Ratings.from_wide(table)
    assert wide.levels == tuple(str(int(v)) for v in np.unique(values[~np.isnan(values)]))
    assert len(wide) == np.isfinite(values).sum()
    assert rl.read_ratings(long.sample(frac=1, random_state=seed)) == wide
    patterns = rl.Ratings.from_patterns(table.value_counts(dropna=False).reset_index())
    assert np.array_equal(
        in_canonical_order(patterns).codes.level, in_canonical_order(wide).codes.level
    )
    assert patterns.level_counts().equals(wide.level_counts())


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (["Yes", "no", "YES"], ("no", "Yes")),
        (["+", "-", "+"], ("-", "+")),
        ([True, False, True], ("False", "True")),
        (["IX", "V", "IV"], ("IV", "V", "IX")),
        ([10, 9, 8], ("8", "9", "10")),
        (pd.Categorical(["b", "c", "b"], ["c", "b", "a"], ordered=True), ("c", "b", "a")),
    ],
)
def test_scales_are_ordered_by_meaning(values, levels):
    assert rl.Ratings.from_wide(pd.DataFrame({"A": values, "B": values})).levels == levels


def test_a_declared_level_is_never_missing(read):
    ratings = read("id,A,B\n1,None,NA\n2,mild,\n", levels=["None", "NA", "mild"])
    assert list(ratings.to_long()["rating"]) == ["None", "NA", "mild"]


def test_other_columns_of_a_long_file_are_left_alone(read):
    ratings = read("item,rater,rating,truth,mode\n1,a,0,1,x\n1,a,1,1,y\n1,b,1,1,x\n")
    assert (len(ratings), ratings.raters) == (3, ("a", "b"))
    assert codes(ratings) == ["mixed-conditions"]
    assert '"mode"' in ratings.warnings[0].message


def test_ids_under_an_unusual_name_and_the_truth_are_not_raters(read):
    rows = "".join(f"{100 + i},{i % 2},{i % 3 // 2},0\n" for i in range(20))
    assert read("biopsy,A,B,truth\n" + rows).raters == ("A", "B")


def test_what_is_left_out_is_said(read):
    with pytest.warns(rl.RaterlensWarning) as caught:
        ratings = read("id,A,B,C\n1,1,2,\n2,,,\n3,99,1,\n", as_typed=True)
    assert codes(ratings) == ["empty-rater", "missing-code", "unrated-subjects"]
    assert (len(caught), caught[0].filename) == (3, __file__)
    assert (ratings.raters, ratings.subjects) == (("A", "B"), ("1", "2", "3"))


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("id,A,B,consensus\n1,0,1,1\n", "doubtful-rater"),
        ("item,rater,rating\n1,Ann,0\n1,ann,1\n", "similar-labels"),
        ("item,rater,rating,freq\n1,a,0,9\n1,b,1,9\n", "counts-unused"),
        ("id,A,B\n1,1,2\n2,2,3\n3,1.8,2\n", "scale-gaps"),
    ],
)
def test_likely_slips_are_pointed_out(read, content, code):
    assert codes(read(content, as_typed=True)) == [code]


CROSSED = "a,b,c\n" + "".join(f"{i},{j},{(i + j) % 3}\n" for i in range(4) for j in range(3))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,A,B\n", {}, "no ratings below"),
        ("A\n{}\n", {}, "only empty lists or objects"),
        ("id,A,B\n1,,\n", {}, "every one is missing"),
        ("id,A,B\n1,1\n", {}, "row 2: it has 2 cells, but the header has 3"),
        ('id,A,B\n1,"1,2\n2,1,1\n', {}, "row 2.*quotation"),
        ("id,A,A\n1,1,2\n", {}, 'column 3 repeats the name "A"'),
        ("id,A,B\n1,1,2\n1,2,2\n", {}, 'row 3, column "id": subject "1" has an earlier row'),
        ("id,A,B\n1,low,high\n", {}, '"low", "high" is not known.\n.*`levels`'),
        ("id,A,B\n1,1,4\n", {"levels": [1, 2]}, 'row 2, column "B": rating "4" is not one of 1, 2'),
        ("id,A,B\n1,1,2\n", {"levels": [1, 1.0]}, "different"),
        ("A,B,freq\n0,1,2.5\n", {}, 'row 2, column "freq": count "2.5"'),
        ("A;B;freq\n0;1;1.000\n", {}, 'count "1.000"'),
        ("A,B,freq\n0,1,1e12\n", {}, "the limit is"),
        ("item,rater,rating\n1,,1\n2,b,0\n", {}, 'row 2, column "rater" is empty'),
        ("item,rater,answer\n1,a,1\n", {}, "holds the ratings.*`rating`"),
        ("A,B,n\n1,1,14\n1,0,4\n0,1,9\n0,0,528\n", {}, '(?s)column "n".*`count`'),
        ("n,A,B\n14,1,1\n4,1,0\n9,0,1\n528,0,0\n", {}, '(?s)column "n".*`count`'),
        (CROSSED, {}, '`subject`, `rater` and `rating`.*layout="wide"'),
        (CROSSED, {"rater": "b", "count": "c"}, "both a long and a patterns"),
        (
            "id,A,B\n1,1,2\nMean,1.5,2\n2,1,1\n",
            {},
            'row 3, column "id": "Mean" looks like a summary',
        ),
        ("item,rater,rating,n\n1,a,1,5\n", {"count": "n"}, "both a long and a patterns"),
        (b"PK\x03\x04\x14\x00", {}, "begins as an Excel file or a zip archive, but cannot be read"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(rl.InputError, match=message):
        read(content, **options)


def test_flags_settle_a_doubtful_layout(read):
    assert read(CROSSED, subject="a", rater="b", rating="c").raters == ("0", "1", "2")
    assert read(CROSSED, layout="wide").raters == ("a", "b", "c")
    assert len(read("A,B,n\n1,1,14\n1,0,0\n0,0,5\n", count="n").subjects) == 19
