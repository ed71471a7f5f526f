"""Own scales, cuts, missing values and groups, each against a plain table of the same ratings."""

import numpy as np
import pandas as pd
import pytest

import raterlens as rl
from raterlens.results.packing import pack, unpack
from raterlens.results.scoring import joined, read_for

pytestmark = pytest.mark.filterwarnings("ignore::raterlens.RaterlensWarning")

_RNG = np.random.default_rng(0)
_SEVERITY = _RNG.normal(size=60)
PLAIN = pd.DataFrame(
    {r: np.digitize(_SEVERITY + _RNG.normal(0, 0.5, 60), [-1, -0.3, 0.3, 1]) + 1 for r in "ABCD"}
)
REVERSED = PLAIN.assign(D=6 - PLAIN.D)
BACKWARDS = {"D": [5, 4, 3, 2, 1]}


def codes_of(ratings):
    return [warning.code for warning in ratings.warnings]


@pytest.mark.parametrize("cut", [{}, {"positive_from": 3}, {"bins": [2, 4]}])
@pytest.mark.parametrize("short", [{}, {"C": [0, 1]}, {"C": [0, 1, 2]}])
@pytest.mark.parametrize("raters", ["ABCD", "AD", "AC", "D"])
@pytest.mark.parametrize("again", [False, True])
def test_new_ratings_are_read_on_the_remembered_scales(cut, short, raters, again):
    table = REVERSED.assign(C=(PLAIN.C - 2).clip(0, len(short["C"]) - 1)) if short else REVERSED
    own = {"rater_levels": BACKWARDS | short}
    old = unpack(*pack(rl.read_ratings(table, **own, **cut)))
    rows = np.flatnonzero(table.A.isin([1, 2, 5]))[:6]  # too few to show the whole scale
    new = read_for(old, table.iloc[rows][list(raters)], cut | (own if again else {}))
    expected = old.codes.level.reshape(60, 4)[rows][:, ["ABCD".index(r) for r in raters]]
    assert joined(old, new, False).codes.level[len(old) :].tolist() == expected.ravel().tolist()


@pytest.mark.slow
def test_a_saved_fit_scores_a_reversed_rater_as_it_read_them(tmp_path):
    ratings = rl.read_ratings(REVERSED, rater_levels=BACKWARDS)
    fit = rl.fit(rl.RocModel(dependence="independent"), ratings, "map", seed=0, starts=2)
    fit.save(tmp_path / "fit.nc")
    scores = rl.load(tmp_path / "fit.nc").score(REVERSED)
    pd.testing.assert_frame_equal(scores, fit.subjects(), atol=1e-6)


@pytest.mark.parametrize("cut", [{"positive_from": 2}, {"bins": 3}, {"bins": np.array([2, 4])}])
def test_an_own_scale_of_the_same_length_is_cut_by_position(cut):
    assert rl.read_ratings(REVERSED, rater_levels=BACKWARDS, **cut) == rl.read_ratings(PLAIN, **cut)


def test_an_own_scale_of_another_length_is_said_to_be_uncut():
    table = PLAIN.assign(D=PLAIN.D.clip(2, 4))
    ratings = rl.read_ratings(table, rater_levels={"D": [2, 3, 4]}, positive_from=3)
    assert ratings.codes.scales[3] == ("2", "3", "4")
    assert "Rater D keeps their own scale of 3 levels, uncut." in ratings.notes


def test_a_cut_needs_a_common_scale():
    options = {"rater_levels": {r: range(1, 6) for r in "ABC"} | BACKWARDS, "positive_from": 2}
    with pytest.raises(rl.InputError, match="every rater has their own"):
        rl.read_ratings(REVERSED, **options)
    with pytest.raises(rl.InputError, match="every rater has their own"):
        rl.read_ratings(REVERSED, levels=[1, 2, 3], **options)
    expected = rl.read_ratings(PLAIN, positive_from=2)
    assert rl.read_ratings(REVERSED, levels=range(1, 6), **options) == expected


def test_a_category_that_means_missing_is_missing():
    table = PLAIN.map(lambda k: "vwxyz"[k - 1])
    table.iloc[3, 0] = "N/A"
    table = table.astype(pd.CategoricalDtype([*"vwxyz", "N/A"], ordered=True))
    truth = pd.Categorical(["no", "yes", "N/A"] * 20, ["no", "yes", "N/A"], ordered=True)
    ratings = rl.read_ratings(table.assign(t=truth), truth="t")
    assert (ratings.levels, len(ratings)) == (tuple("vwxyz"), 239)
    assert ratings.truth.value_counts().to_dict() == {"no": 20, "yes": 20}


@pytest.mark.parametrize(
    ("values", "listed", "expected"),
    [
        ([4, 5], None, ["positive", "positive"]),
        ([2, 4], None, ["negative", "positive"]),
        ([0, 1], None, ["0", "1"]),
        ([1, 2], None, ["1", "2"]),
        ([4, 5], [4, 5], ["4", "5"]),
        ([4, 5], [1, 2, 3, 4, 5], ["positive", "positive"]),
    ],
)
def test_a_truth_of_two_levels_is_cut_with_the_ratings(values, listed, expected):
    table = PLAIN.assign(t=values * 30)
    ratings = rl.read_ratings(table, truth="t", truth_levels=listed, positive_from=3)
    assert ratings.truth.tolist()[:2] == expected


@pytest.mark.parametrize(
    ("name", "labels"), [("rater", [1, 2, 3, 4]), ("id", [1, 2, 3, 4]), ("name", list("wxyz"))]
)
def test_a_filtered_frame_keeps_its_raters(name, labels):
    table = PLAIN.head(12).T.reset_index(drop=True).add_prefix("s")
    table.insert(0, name, labels)
    layout = "auto" if name == "rater" else "transposed"
    ratings = rl.read_ratings(table.iloc[[0, 1, 3]], layout=layout)
    assert ratings.raters == tuple(str(labels[j]) for j in (0, 1, 3))
    assert len(ratings.subjects) == 12


def test_x_is_ten_only_beside_high_numerals():
    def graded(*numerals):
        return PLAIN.map(lambda k: numerals[k - 1])

    with pytest.raises(rl.InputError, match='"X" is not one of I, II, III, IV'):
        rl.read_ratings(graded("I", "II", "III", "IV", "X"))
    high = ("VI", "VII", "VIII", "IX", "X")
    assert rl.read_ratings(graded(*high)).levels == high


@pytest.mark.parametrize(
    "options", [{"cluster": "p"}, {"cluster": ["p", "eye"]}, {"subject": ["p", "eye"]}]
)
def test_a_lost_id_is_refused(options):
    table = PLAIN.assign(p=["NA", "NA", *(f"p{i // 2}" for i in range(58))], eye=["L", "R"] * 30)
    options = options | {"rater_columns": list("ABCD")}
    with pytest.raises(rl.InputError, match='row 0, column "p": "NA" looks like a missing id'):
        rl.read_ratings(table, **options)
    assert len(rl.read_ratings(table, exact_labels=True, **options)) == 240


@pytest.mark.parametrize("role", ["population", "cluster"])
def test_spellings_of_a_group_are_joined_aloud_or_kept_apart(role):
    labels = ["Ab", "aB", "c"]
    table = PLAIN.assign(g=labels * 20)
    loose = rl.read_ratings(table, **{role: "g"})
    assert (getattr(loose, role).nunique(), codes_of(loose)) == (2, ["labels-joined"])
    exact = rl.read_ratings(table, exact_labels=True, **{role: "g"})
    assert (getattr(exact, role).cat.categories.tolist(), codes_of(exact)) == (labels, [])


@pytest.mark.parametrize(("off_scale", "aside"), [("unsure", 0), ("reject", 9)])
def test_a_choice_rejected_in_prodigy_is_never_a_rating(off_scale, aside):
    table = pd.DataFrame(
        [
            (i, rater, ["no", "yes"][i % 2], "reject" if i < 3 else "accept")
            for i in range(10)
            for rater in "abc"
        ],
        columns=["_input_hash", "_annotator_id", "accept", "answer"],
    )
    ratings = rl.read_ratings(table, off_scale=off_scale)
    off = ratings.codes.off_scale
    assert (len(ratings), len(off.answer) if off else 0) == (21, aside)


def test_patterns_are_binned_by_their_counts():
    patterns = PLAIN.value_counts().reset_index()
    patterns.loc[(patterns[list("ABCD")] == 1).all(axis=1), "count"] = 500
    patterns.loc[(patterns[list("ABCD")] == 2).any(axis=1), "count"] = 0
    rows = patterns.loc[patterns.index.repeat(patterns["count"]), list("ABCD")]
    first = rl.read_ratings(patterns, bins=2)
    second = rl.read_ratings(rows.reset_index(drop=True), bins=2)
    assert first.levels == second.levels == ("under 3", "3 and over")
    assert (first.codes.from_patterns, second.codes.from_patterns) == (True, False)


@pytest.mark.parametrize("unordered", [False, True])
def test_counts_keep_a_level_that_nobody_gave(unordered):
    counts = pd.DataFrame({k: (PLAIN.clip(1, 4) == k).sum(axis=1) for k in range(1, 6)})
    ratings = rl.read_ratings(counts, layout="level-counts", unordered=unordered)
    assert ratings.levels == tuple("12345")
    fewer = rl.read_ratings(counts, layout="level-counts", levels=[1, 2, 3, 4])
    assert 'Never given, and not on the scale: "5".' in fewer.notes


def test_a_clash_of_columns_names_the_arguments():
    with pytest.raises(rl.InputError, match="`subject`, `rater` must name different"):
        rl.read_ratings(PLAIN, subject="A", rater="A")


@pytest.mark.parametrize(
    ("raters", "ways", "warned"),
    [
        (["Dr Ames", "Dr Bell", "Dr Cole"], ["first", "second"], True),
        (["Ames", "Bell", "Cole"], ["glass", "digital"], True),
        (["large", "small", "tiny"], ["north", "south"], False),
    ],
)
def test_readers_crossed_with_conditions_in_a_wide_table_are_questioned(raters, ways, warned):
    rng = np.random.default_rng(0)
    severity = rng.normal(size=60)
    columns = [f"{rater} {way}" for rater in raters for way in ways]
    table = pd.DataFrame({k: (severity + rng.normal(0, 0.5, 60) > 0) * 1 for k in columns})
    ratings = rl.read_ratings(table)
    assert ("several-questions" in [notice.code for notice in ratings.warnings]) == warned
    with pytest.raises(rl.InputError, match="give each subject a row for each"):
        rl.AccuracyModel(condition="way").build(ratings)
