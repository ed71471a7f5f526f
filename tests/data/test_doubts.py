"""Each slip stops the reading in any language, and its hints work. Sound studies pass."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from shared_studies import codes, hints_in
from written_studies import TONGUES, fleiss, long, read, study

import raterlens as rl

GRADES = range(1, 6)
NAMELESS = "Q"  # so that the ratings alone must give a column away


def _changed(table, value, cells):
    """The table with these cells overwritten; and with them empty."""
    typed, clean = table.copy(), table.copy()
    for row, column in cells:
        typed.iloc[row, column], clean.iloc[row, column] = value, None
    return typed, clean


def _scattered(table, share):
    return np.argwhere(np.random.default_rng(1).random(table.shape) < share)


def _misspelt(table, spell):
    rows = long(table)
    rows.loc[3, "rater"] = spell(rows["rater"][3])
    return rows, table


def _with_column(table, values):
    return table.assign(**{NAMELESS: values}), table


def _pooled(table):
    other = study(table.columns, len(table), GRADES, seed=5)
    return pd.concat([long(table).assign(Q="a"), long(other).assign(Q="b")]), table


def _rejected(table):
    rows = long(table).assign(Status="ok")
    extra = rows[: len(table)].assign(rater="idler", rating=3, Status="Rejected")
    return pd.concat([rows, extra]), table


def _abstaining(table):
    votes = study(table.columns, 2 * len(table))
    return _changed(votes, -1, _scattered(votes, 0.3))


def _sections(table):
    sections = table.map(lambda k: ["2.1", "2.2", "2.9", "2.10", "2.11"][k - 1])
    return long(sections), table


def _agreement(table):
    two = (table.iloc[:, :2] > 3) * 1
    return _with_column(two, (two.nunique(axis=1) == 1) * 1)


# From a sound table to one with the slip and its clean twin; and the flag that mends it.
SLIPS = {
    "99": (lambda t: _changed(t, 99, _scattered(t, 0.03)), "--missing"),
    "9": (lambda t: _changed(t, 9, _scattered(t, 0.08)), "--missing"),
    "-999": (lambda t: _changed(t, -999, [(2, 1)]), "--missing"),
    "33": (lambda t: _changed(t, 33, [(7, 0)]), "--missing"),
    "abstaining": (_abstaining, "--missing"),
    "sex": (lambda t: _with_column(t, np.random.default_rng(1).integers(1, 3, len(t))), "--ignore"),
    "named sex": (
        lambda t: (t.assign(Geschlecht=t.iloc[:, 0].sample(frac=1, random_state=0).array), t),
        "--ignore",
    ),
    "herd": (lambda t: _with_column(t, 1 + 3 * np.arange(len(t)) // len(t)), "--ignore"),
    "consensus": (lambda t: (t.assign(Konsens=t.median(axis=1).astype(int)), t), "--ignore"),
    "agreement": (_agreement, "--ignore"),
    "backwards": (
        lambda t: (t.apply(lambda x: 6 - x if x.name == t.columns[1] else x), t),
        "--rater-levels",
    ),
    "a stop": (lambda t: _misspelt(t, lambda name: f"{name}."), "--same-rater"),
    "pasted": (lambda t: (pd.concat([long(t), long(t)[:40]]), t), "--drop-duplicates"),
    "pooled": (_pooled, "--where"),
    "rejected": (_rejected, "--where"),
    "sections": (_sections, "--levels"),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_stops_describe_and_both_flags_work(own, cli, tmp_path, slip):
    make, flag = SLIPS[slip]
    typed, clean = make(study(own.raters, own.size, GRADES))
    typed.to_csv(path := tmp_path / "study.csv", index="item" not in typed)
    done = cli("describe", path)
    assert (done.status, done.out) == (2, "")
    hints = hints_in(done.err)
    mended = json.loads(cli("describe", path, *shlex.split(hints[flag]), "--json").out)
    kappas = {row["measure"]: row["estimate"] for row in mended["classical"]}
    assert kappas["fleiss_kappa"] == fleiss(read(clean))
    as_typed = json.loads(cli("describe", path, *shlex.split(hints["--as-typed"]), "--json").out)
    assert hints["--as-typed"].split()[1] in [notice["code"] for notice in as_typed["warnings"]]


def test_a_majority_vote_is_found_without_its_name():
    table = study(list("ABC"), 120, noise=1)
    with pytest.raises(rl.InputError, match="sides with the majority"):
        read(table.assign(Q=table.median(axis=1).astype(int)))


def test_two_backward_raters_are_mended_at_once(cli, tmp_path):
    table = study(list("ABCDEF"), 60, GRADES)
    table.assign(B=6 - table["B"], E=6 - table["E"]).to_csv(path := tmp_path / "study.csv")
    hint = hints_in(cli("describe", path).err)["--rater-levels"]
    assert shlex.split(hint)[1::2] == ["B=5,4,3,2,1", "E=5,4,3,2,1"]


def test_a_question_stays_open_until_a_model_settles_it():
    ratings = read(_pooled(study(list("ABC"), 40, GRADES))[0].to_csv(index=False))
    for refused in (
        rl.classical_agreement,
        rl.AccuracyModel().build,
        lambda r: rl.fit(rl.RocModel(), r),
    ):
        with pytest.raises(rl.InputError, match='condition="Q"'):
            refused(ratings)
    assert list(rl.classical_agreement(ratings, condition="Q").index.unique(0)) == ["a", "b"]
    assert rl.AccuracyModel(condition="Q").build(ratings).coords["condition"] == ("a", "b")


def test_spammers_and_a_rare_grade_are_no_strong_doubts(own):
    rng = np.random.default_rng(0)
    table = study([f"w{j}" for j in range(25)], own.size, GRADES)
    table["w1"], table["w2"], table["w3"] = 3, rng.integers(1, 6, own.size), 6 - table["w3"]
    assert not read(
        long(table).sample(frac=0.6, random_state=0).to_csv(index=False)
    ).codes.questions
    panel = study(own.raters, own.size, GRADES)
    panel.iloc[panel.sum(axis=1).argmax(), 0] = 7
    assert len(read(panel)) == panel.size


def _sound_study(rng):
    """Any size and scale, with raters who differ in leniency and noise, gaps, and repeats."""
    size, raters = int(rng.choice([8, 15, 30, 60, 150])), int(rng.integers(2, 9))
    levels, lowest = int(rng.choice([2, 2, 3, 4, 5, 7, 10])), rng.choice([0, 1, 1, -1])
    severity = rng.normal(size=(size, 1)) + 2 * (rng.random((size, 1)) < 0.3)
    signal = severity * (rng.random(raters) > 0.05) + rng.normal(0, 0.5, raters)
    cuts, noise = np.sort(rng.normal(0.5, 1.2, levels - 1)), rng.uniform(0.2, 1.5, raters)
    names = [f"rater {chr(65 + j)}" for j in range(raters)]

    def reading():
        values = np.digitize(signal + noise * rng.normal(size=signal.shape), cuts) + lowest
        table = pd.DataFrame(values, pd.RangeIndex(size, name="item"), names)
        return table.mask(rng.random(table.shape) < rng.choice([0, 0, 0.1, 0.3]))

    if rng.random() < 0.5:
        return reading()
    return pd.concat(long(reading()) for _ in range(rng.choice([1, 1, 2]))).set_index("item")


@pytest.mark.slow
def test_at_most_one_sound_study_in_200_is_refused():
    refused = []
    for seed in range(1000):
        table = _sound_study(np.random.default_rng(seed))
        try:
            refused += [question.message for question in read(table).codes.questions]
        except rl.InputError as error:
            refused += [] if "only one level" in str(error) else [str(error)]
    assert len(refused) <= 5, refused


@pytest.mark.parametrize("tongue", TONGUES)
def test_only_a_column_that_names_the_clusters_is_advised(tongue):
    name = {"English": "farm_id", "German": "Betrieb", "Chinese": "农场"}[tongue]
    table = study(list("ABC"), 60).assign(**{"farm size": [1, 2] * 30, name: np.arange(60) % 10})
    ratings = read(table, rater_columns=list("ABC"))
    assert codes(ratings) == ["unused-cluster"] and name in ratings.warnings[0].message
