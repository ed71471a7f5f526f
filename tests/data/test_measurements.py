"""Raters who give measurements: how they are found, cut, and kept."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import raterlens as rl
from raterlens.data.scale import score_of
from raterlens.results import packing
from validation.simulated import markers

CASES = Path(__file__).parents[1] / "cases"


def panel(subjects=120):
    table = markers(subjects, [0.9, 0.85, 0.8], np.random.default_rng(0)).drop(columns="truth")
    return table.assign(M3=np.where(table["M3"] > 150, "pos", "neg"))


def levels_by_rater(ratings):
    return [ratings.codes.level[ratings.codes.rater == j].tolist() for j in range(3)]


@given(st.sampled_from([np.log, np.sqrt, lambda x: 1000 * x - 7, lambda x: -1 / x]))
def test_an_increasing_transformation_changes_no_level(change):
    table = panel()
    changed = rl.read_ratings(table.assign(M1=change(table["M1"])))
    assert levels_by_rater(changed) == levels_by_rater(rl.read_ratings(table))


def test_a_falling_marker_is_its_negative():
    table = panel()
    falling = rl.read_ratings(table.assign(M1=-table["M1"]), falling="M1")
    assert levels_by_rater(falling) == levels_by_rater(rl.read_ratings(table))


@pytest.mark.parametrize("text", ["<0.5", "< 0,5", "<LOD", "≤0.5"])
def test_results_under_a_limit_tie_at_the_bottom(text):
    table = panel()
    low = table["M1"] <= 0.5
    censored = rl.read_ratings(table.assign(M1=table["M1"].astype(object).mask(low, text)))
    zeros = rl.read_ratings(table.assign(M1=table["M1"].mask(low, 0)))
    assert low.sum() > 10 and levels_by_rater(censored) == levels_by_rater(zeros)
    assert (censored.to_long()["rating"] == text).sum() == low.sum()


def test_written_forms_keep_their_order():
    texts = ["<LOD", "<1:10", "1:10", "1:20", "160", ">160", "1 : 320", ">ULOQ"]
    assert (np.diff([*map(score_of, texts)]) > 0).all()
    assert np.isnan([*map(score_of, ["ND", "5-20", "12:30", "<"])]).all()


@pytest.mark.parametrize("spell", [str, "1:{}".format])
def test_titres_beside_a_binary_test_have_their_own_scale(spell):
    table = panel()
    titres = [*map(spell, 10 * 2 ** np.log2(table["M1"]).clip(0, 5).astype(int))]
    study = pd.DataFrame({"titre": titres, "PCR": (table["M2"] > 15) * 1, "LFA": table["M3"]})
    assert [len(scale) for scale in rl.read_ratings(study).codes.scales] == [5, 2, 2]
    cut = rl.read_ratings(study, positive_from=40).level_counts()["positive"]
    expected = [(table["M1"] >= 4).sum(), study["PCR"].sum(), (table["M3"] == "pos").sum()]
    assert cut.tolist() == expected


def test_a_cut_applies_to_the_rater_whom_it_names():
    table = panel()
    ratings = rl.read_ratings(table, positive_from={"M1": 2, "M2": 30}, falling=["M2"])
    expected = [(table["M1"] >= 2).sum(), (table["M2"] <= 30).sum(), (table["M3"] == "pos").sum()]
    assert ratings.level_counts()["positive"].tolist() == expected
    with pytest.raises(rl.InputError, match="every result of M1 on one side"):
        rl.read_ratings(table, positive_from=100)


def test_bins_are_each_markers_own_where_units_differ():
    counts = rl.read_ratings(panel().drop(columns="M3"), bins=4).level_counts()
    assert (counts.to_numpy() == 30).all()


def test_a_named_cut_off_begins_a_level():
    table = panel(500)
    counts = rl.read_ratings(table, cutoffs={"M1": 1.2345}).level_counts().loc["M1"]
    above = [score_of(level) >= 1.2345 for level in counts.index]
    assert "1.2345" in counts and counts[above].sum() == (table["M1"] >= 1.2345).sum()


def test_long_and_wide_files_agree_and_can_be_packed():
    table = panel()
    long = table.melt("subject", var_name="rater", value_name="rating").sample(
        frac=1, random_state=0
    )
    ratings = rl.read_ratings(io.BytesIO(long.to_csv(index=False).encode()))
    assert {*ratings.codes.markers} == {*rl.read_ratings(table).codes.markers}
    again = packing.unpack(*packing.pack(ratings))
    assert again == ratings and again.codes.markers == ratings.codes.markers


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"M1": lambda t: t["M1"].astype(object).mask(t.index == 7, "ND")}, {}, 'row 7.*"ND"'),
        ({"row": lambda t: t.index + 500}, {"layout": "wide"}, '"row" only counts up'),
        ({}, {"falling": "M3"}, "M3, whose ratings are not measurements"),
        ({}, {"cutoffs": {"M1": 1e6}}, "no result on one side"),
        ({}, {"cutoffs": {"M9": 1}}, 'names "M9"'),
    ],
)
def test_mistakes_are_refused(change, options, message):
    with pytest.raises(rl.InputError, match=message):
        rl.read_ratings(panel().assign(**change), **options)


def test_a_number_that_goes_with_no_rater_is_questioned():
    table = pd.read_csv(CASES / "elisa.csv").drop(columns=["herd", "truth"])
    assert [own.rater for own in rl.read_ratings(table).codes.markers] == ["OD"]
    shuffled = table["OD"].sample(frac=1, random_state=0).to_numpy()
    with pytest.raises(rl.InputError, match='cannot tell what column "OD" is'):
        rl.read_ratings(table.assign(OD=shuffled))
