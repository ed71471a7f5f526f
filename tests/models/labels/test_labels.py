"""Unordered labels: reading them, the model against plain sums, and the command."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from shared_studies import public, wide

import raterlens as rl
from raterlens.inference.density import Density
from raterlens.models.core.model import bind
from raterlens.models.labels import em as label_em

slow = pytest.mark.slow
ANIMALS = ["horse", "cat", "dog", "cow"]
SHARES = [0.4, 0.3, 0.2, 0.1]


def matrix(right):
    return (
        right * np.eye(4)
        + (1 - right) * (np.roll(np.eye(4), 1, axis=1) + 0.5 * (1 - np.eye(4))) / 2.5
    )


@cache
def simulated():
    """A table of five raters' labels, of whom the last guesses; and the truth."""
    matrices = [*map(matrix, (0.9, 0.85, 0.75, 0.7)), np.full((4, 4), 0.25)]
    parameters = {"prevalence": SHARES, "misclassification": matrices}
    drawn = rl.LabelModel().simulate(
        parameters, subjects=300, raters=list("ABCDE"), levels=ANIMALS, verified=1, seed=0
    )
    return wide(drawn).astype(str), drawn.truth.astype(str)


def read(table=None, **options):
    return rl.read_ratings(simulated()[0] if table is None else table, unordered=True, **options)


@cache
def by_map():
    return rl.fit(rl.LabelModel(), read(), "map")


def test_text_with_no_order_is_offered_both_ways_and_ordered_models_refuse_labels():
    with pytest.raises(rl.InputError, match=r"(?s)`levels`.*unordered=True"):
        rl.read_ratings(simulated()[0])
    assert read().levels == read(levels=ANIMALS).levels == ("cat", "cow", "dog", "horse")
    with pytest.raises(rl.InputError, match="Use LabelModel"):
        rl.fit(rl.StagingModel(), read())
    with pytest.raises(rl.InputError, match="`positive_from` needs a scale with an order"):
        read(positive_from="dog")


def test_nothing_that_needs_an_order_is_shown():
    measures = rl.classical_agreement(read())
    assert not measures.index.str.contains("linear|quadratic|ordinal|interval|icc").any()
    ordered = rl.classical_agreement(rl.read_ratings(simulated()[0], levels=ANIMALS))
    assert_allclose(measures["estimate"], ordered.loc[measures.index, "estimate"])
    assert set(rl.check(by_map(), replicates=40)) == {
        "agreement",
        "level_use",
        "unanimous",
        "subjects",
    }


def test_the_block_and_em_have_the_likelihood_of_a_plain_sum():
    ratings = read()
    bound = bind(rl.LabelModel(), ratings)
    values = bound.random_start(np.random.default_rng(0))
    given = simulated()[0].map(ratings.levels.index).to_numpy()
    joint = values["prevalence"] * values["misclassification"][np.arange(5), :, given].prod(axis=1)
    assert_allclose(bound.evaluate(values)[0], np.log(joint.sum(axis=1)))
    by_block = Density(bound, with_prior=False)(bound.to_free(values))[0]
    assert by_block == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert bound.space.parameters == bound.graph.free_variables


def test_with_the_truth_known_em_finds_the_mode_of_the_pooling():
    """The matrices then integrate out exactly, so SciPy can search the same posterior."""
    table, truth = simulated()
    fit = rl.fit(rl.LabelModel(), read(table.assign(truth=truth), truth="truth"), "map")
    counts = np.stack([pd.crosstab(truth, table[rater]).to_numpy() for rater in table])

    def loss(x):
        typical = special.softmax(x[:16].reshape(4, 4), axis=1)
        skill, liking, pooling = np.exp(x[16:21]), np.exp(x[21:41]).reshape(5, 4), np.exp(x[41])
        odds = typical * liking[:, None] * np.where(np.eye(4), skill[:, None, None], 1)
        alpha = pooling * odds / odds.sum(axis=-1, keepdims=True) + 0.125
        prior = ((0.25 + np.eye(4)) * np.log(typical)).sum() + (
            2 * x[16:41] - 2 * np.exp(x[16:41])
        ).sum()
        return (
            -stats.dirichlet_multinomial.logpmf(counts, alpha, counts.sum(axis=-1)).sum()
            - prior
            - x[41]
            + pooling / 20
        )

    values, best = fit.parameters, optimize.minimize(loss, np.zeros(42), method="L-BFGS-B").x
    assert_allclose(values["pooling"], np.exp(best[41]), rtol=0.03)
    assert_allclose(values["skill"], np.exp(best[16:21]), rtol=0.03)


def test_it_beats_the_majority_names_the_guesser_and_covers_the_accuracies():
    fit, (table, truth) = by_map(), simulated()
    assert (fit.subjects().idxmax(axis=1) == truth).mean() > (table.mode(axis=1)[0] == truth).mean()
    assert [(n.code, n.message[:8]) for n in fit.warnings] == [("uninformative-rater", "Rater E ")]
    accuracy, true = fit.summary("rater_accuracy", ci_prob=0.999), [0.9, 0.85, 0.75, 0.7, 0.25]
    assert ((accuracy["lower"] < true) & (true < accuracy["upper"])).all()


def test_a_rater_who_gives_one_label_throughout_is_named_after_few_ratings():
    table = simulated()[0].drop(columns="E").assign(F=None)
    table.iloc[:12, -1] = ANIMALS[0]
    fit = rl.fit(rl.LabelModel(), rl.read_ratings(table, unordered=True), "map")
    (warning,) = (notice for notice in fit.warnings if notice.code == "uninformative-rater")
    assert warning.message.startswith("Rater F is")


def test_no_result_depends_on_the_order_or_the_names_of_the_labels():
    names = dict(zip(ANIMALS, "bdca", strict=True))
    both = read(), read(simulated()[0].map(names.get))
    # The second stage's chances are means over random draws.
    for allowance, noise in ((False, 1e-9), (True, 0.03)):
        fit, renamed = (rl.fit(rl.LabelModel(allowance=allowance), own, "map") for own in both)
        assert_allclose(renamed.subjects()[[*names.values()]], fit.subjects()[ANIMALS], atol=noise)


@slow
def test_nuts_agrees_with_the_mode():
    fit = rl.fit(rl.LabelModel(), read(), "auto", draws=400, chains=2)
    assert fit.method == "nuts"
    ours, modes = fit.summary("rater_accuracy"), by_map().summary("rater_accuracy")
    assert_allclose(ours["estimate"], modes["estimate"], atol=0.02)
    assert_allclose(ours["sd"], modes["sd"], rtol=0.3)


def test_known_answers_are_matched_by_name():
    table, truth = simulated()
    some = table.assign(
        truth=pd.Categorical(truth.where(np.arange(300) < 40), ANIMALS, ordered=True)
    )
    fit = rl.fit(rl.LabelModel(), read(some, truth="truth"), "ml")
    assert list(fit.subjects().idxmax(axis=1)[:40]) == list(truth[:40])
    with pytest.raises(rl.InputError, match='"zebra" is not a label'):
        rl.fit(rl.LabelModel(), read(table.assign(truth="zebra"), truth="truth"), "map")


@slow
def test_a_hundred_labels_and_no_more():
    rng = np.random.default_rng(0)
    truth = np.arange(1500) % 100
    given = np.where(
        rng.uniform(size=(1500, 5)) < 0.8, truth[:, None], rng.integers(100, size=(1500, 5))
    )
    table = pd.DataFrame(given, columns=list("ABCDE")).map("kind {:02}".format)
    fit = rl.fit(rl.LabelModel(), read(table), "auto")
    assert (fit.subjects().to_numpy().argmax(axis=1) == truth).mean() > 0.97
    with pytest.raises(rl.InputError, match="101 different labels"):
        read(table.assign(A=table["A"].mask(table.index == 0, "other")))


def test_columns_with_labels_of_their_own_get_numbered_classes():
    table = simulated()[0].iloc[:, :4].isin(["horse", "cat"])
    own = table.apply(
        lambda column: column.map({True: f"{column.name}+", False: f"{column.name}-"})
    )
    with pytest.raises(rl.InputError, match="hardly a label in common"):
        rl.fit(rl.LabelModel(), read(own), "ml")
    with pytest.raises(rl.InputError, match="Give fewer `classes`"):
        rl.fit(rl.LabelModel(classes=4), read(own), "ml")
    fit = rl.fit(rl.LabelModel(classes=2), read(own), "ml", starts=4)
    binary = rl.fit(
        rl.RocModel(raters="free", dependence="independent"), rl.read_ratings(table), "ml", starts=4
    )
    assert fit.log_likelihood == pytest.approx(binary.log_likelihood, abs=1e-4)
    assert fit.n_parameters == binary.n_parameters
    assert list(fit.summary("rater_misclassification").loc["A", "0"].index) == ["A+", "A-"]


@slow
def test_three_classes_on_holmquist_cut_in_two():
    table = (wide(public("holmquist")).astype(int) >= 3).astype(int)
    fit = rl.fit(rl.LabelModel(classes=3), read(table), "ml", starts=10)
    assert fit.log_likelihood == pytest.approx(-293.705, abs=0.002)


@slow
def test_the_command_saves_scores_and_describes(cli, tmp_path):
    simulated()[0].to_csv(study := tmp_path / "study.csv")
    outputs = (
        "--scores",
        tmp_path / "a.csv",
        "--save",
        tmp_path / "f.nc",
        "--plot",
        tmp_path / "p.png",
    )
    document = json.loads(cli("labels", study, "--method", "map", *outputs, "--json").out)
    reported = {row["quantity"] for row in document["estimates"]}
    assert reported == {
        "prevalence",
        "rater_accuracy",
        "rater_misclassification",
        "latent_prevalence",
        "latent_rater_accuracy",
    }
    cli("score", tmp_path / "f.nc", study, "--scores", tmp_path / "b.csv")
    own, scored = (pd.read_csv(tmp_path / name) for name in ("a.csv", "b.csv"))
    own = own.drop(columns=["votes", "another_look"])
    assert list(own) == ["subject", "class", "p_cat", "p_cow", "p_dog", "p_horse"]
    pd.testing.assert_frame_equal(own, scored)
    assert "Worth another look" in cli("labels", study, "--method", "ml", "--bootstrap", 3).out
    assert "ICC" not in cli("describe", study, "--unordered").out


@slow
def test_the_report_takes_labels(cli, tmp_path):
    simulated()[0].to_csv(study := tmp_path / "study.csv")
    flags = "--unordered", "--method", "map", "-o", tmp_path / "r.html", "--json"
    result = json.loads(cli("report", study, *flags).out)
    assert list(result["fits"]) == ["labels"]
    assert "Rater A" in result["summary"]["answer"]
    assert "Rater E is right no more often" in result["summary"]["next_step"]
    assert "check-failed" not in [warning["code"] for warning in result["warnings"]]


def test_the_table_counts_have_the_mean_of_their_sum_of_chances():
    counts = np.broadcast_to([[0.0, 1.0], [7.0, 40.0]], (4000, 2, 2))
    shares = np.broadcast_to([[1.0, 0.3], [2.0, 5.0]], counts.shape)
    drawn = label_em._table_counts(counts, shares, np.array(0.5), np.random.default_rng(0))
    expected = [
        sum(share / (share + 0.5 + earlier) for earlier in range(int(count)))
        for count, share in zip(counts[0].flat, shares[0].flat, strict=True)
    ]
    assert_allclose(drawn.mean(axis=0).ravel(), expected, atol=4 * drawn.std(axis=0).max() / 63)


def test_a_share_lies_inside_its_own_interval(monkeypatch):
    def elsewhere(em, mode, rng):
        draws = real(em, mode, rng)
        return draws | {"prevalence": rng.dirichlet(np.full(4, 5000), (1, 300))}

    real = label_em.LabelEm.draws_about
    monkeypatch.setattr(label_em.LabelEm, "draws_about", elsewhere)
    fit = rl.fit(rl.LabelModel(), read(), "map")
    table = fit.summary("latent_prevalence")
    assert table.eval("lower <= estimate <= upper").all()
    assert table.eval("estimate == lower or estimate == upper").any()


def test_an_accuracy_lies_inside_its_own_interval(monkeypatch):
    def first_rater_guesses(em, mode, rng):
        draws = real(em, mode, rng)
        draws["misclassification"][:, :, 0] = rng.dirichlet(np.full(4, 500), (1, 300, 4))
        return draws

    real = label_em.LabelEm.draws_about
    monkeypatch.setattr(label_em.LabelEm, "draws_about", first_rater_guesses)
    fit = rl.fit(rl.LabelModel(), read(), "map")

    row = fit.summary("latent_rater_accuracy").iloc[0]
    assert row["lower"] < 0.3 < row["estimate"] == row["upper"]
