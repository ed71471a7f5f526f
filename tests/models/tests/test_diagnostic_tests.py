"""The model of diagnostic tests, against printed answers and a brute-force table of patterns."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracle import rogan_gladen_posterior
from scipy.integrate import quad
from scipy.stats import norm
from shared_studies import codes

import raterlens as rl
from raterlens.models.core.model import bind
from raterlens.models.tests.rules import parse_rule

Assays = rl.DiagnosticTestModel
slow = pytest.mark.slow
NAMES = list("ABCDE")
TRUTH = {
    "prevalence": 0.35,
    "sensitivity": [0.8, 0.7, 0.9, 0.6, 0.75],
    "specificity": [0.9, 0.85, 0.95, 0.8, 0.7],
}
TWO_PAIRS = Assays(
    pairs=[("A", "B"), ("E", "C")], rules=["A and B", "2 of A,B,C", "not (A or E) or D"]
)
COVARIANCES = [[0.05, -0.01], [-0.04, 0.06]]
# Printed tables, whose sources their tests give.
COVID = [
    (1, "A", 1, 7, 0, 0),
    (1, "B", 3, 13, 2, 7),
    (1, "C", 3, 24, 4, 5),
    (1, "D", 12, 15, 14, 38),
    (2, "A", 8, 16, 15, 3),
    (2, "B", 6, 0, 1, 1),
    (2, "C", 26, 2, 5, 1),
    (2, "D", 28, 8, 14, 38),
    (3, "A", 17, 6, 41, 4),
    (3, "B", 68, 0, 5, 9),
    (3, "C", 30, 1, 5, 2),
    (3, "D", 17, 4, 14, 38),
]
SALMON = [134, 29, 4, 9, 0, 12, 28, 534]


def chance(pattern, d):
    """Of results by A to E, None where missing: c is added if a pair agrees, and else taken off."""
    if None in pattern:
        at = pattern.index(None)
        return sum(chance((*pattern[:at], y, *pattern[at + 1 :]), d) for y in (0, 1))
    positive = TRUTH["sensitivity"] if d else 1 - np.array(TRUTH["specificity"])
    own = [p if y else 1 - p for p, y in zip(positive, pattern, strict=True)]
    pairs = zip([(0, 1), (4, 2)], COVARIANCES[d], strict=True)
    return own[3] * np.prod(
        [own[j] * own[k] + (c if pattern[j] == pattern[k] else -c) for (j, k), c in pairs]
    )


def at_truth(model, ratings, **parameters):
    bound = bind(model, ratings)
    return bound, bound.check_parameters(TRUTH | parameters, np.random.default_rng(0))


def fit(model, ratings, method="ml", **options):
    return rl.fit(model, ratings, method, progress=False, **options)


def herds(model=None, subjects=400, seed=0, **parameters):
    """Simulated, with three herds and an age for each animal."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.integers(2, size=(subjects, 5)), columns=NAMES)
    table = table.assign(
        herd=np.arange(subjects) % 3,
        age=rng.integers(1, 9, subjects),
        farm=np.arange(subjects) // 20,
    )
    like = rl.read_ratings(table, population="herd", ignore=["age", "farm"])
    return (model or Assays()).simulate(TRUTH | parameters, like=like, seed=seed)


def test_every_pattern_has_the_formulas_chance_with_two_pairs_and_missing_results():
    patterns = list(product((0, 1, None), repeat=5))[:-1]
    ratings = rl.Ratings.from_wide(pd.DataFrame(patterns, columns=NAMES))
    bound, values = at_truth(TWO_PAIRS, ratings, covariance=COVARIANCES)
    found = np.exp(bound.evaluate(values)[0])
    assert_allclose(
        found, [0.65 * chance(p, 0) + 0.35 * chance(p, 1) for p in patterns], atol=1e-12
    )
    gaps = [str([y is None for y in pattern]) for pattern in patterns]
    assert_allclose(pd.Series(found).groupby(gaps).sum(), 1)

    rules = [
        lambda y: y[0] and y[1],
        lambda y: sum(y[:3]) > 1,
        lambda y: not (y[0] or y[4]) or y[3],
    ]
    for name, d in (("rule_sensitivity", 1), ("rule_specificity", 0)):
        expected = [
            sum(chance(y, d) for y in product((0, 1), repeat=5) if rule(y) == d) for rule in rules
        ]
        assert_allclose(bound.quantities[name].compute(values), expected)


def test_a_rule_under_a_shared_effect_is_the_integral():
    model = Assays(shared_effect="by-test", rules="A and B")
    bound, values = at_truth(model, herds(), loading=[1, 2, 0.1, 0.1, 0.1])

    def both(b):
        first, second = (
            norm.cdf(np.hypot(1, s) * norm.ppf(p) + s * b) for s, p in ((1, 0.8), (2, 0.7))
        )
        return first * second * norm.pdf(b)

    assert_allclose(bound.quantities["rule_sensitivity"].compute(values), quad(both, -9, 9)[0])


def test_rules_are_parsed_with_awkward_names_and_never_run():
    tests = ["PCR (blood)", "PCR", "2", "skin test"]
    assert parse_rule("pcr (blood) OR skin test", tests).tests == [0, 3]
    assert parse_rule("2 of (2, PCR, skin test)", tests).positive.sum() == 4
    for text, message in (
        ("PCR and ELISA", 'has "ELISA" where it needs one of the tests'),
        ("__import__('os')", "where it needs one of the tests"),
        ("PCR and", "ends where"),
        ("(PCR or 2", r'needs "\)"'),
        ("4 of PCR,2", "asks for 4 of 2"),
        ("PCR 2", 'needs "and" or "or"'),
    ):
        with pytest.raises(rl.InputError, match=message):
            parse_rule(text, tests)


def test_a_covariance_fixed_at_zero_gives_the_independent_likelihood():
    carp, priors = rl.datasets.load("carp"), {"covariance": {"Q2N,Q1G": {"fixed": 0}}}
    held, plain = fit(Assays(pairs=[("Q1G", "Q2N")], priors=priors), carp), fit(Assays(), carp)
    assert held.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-6)
    assert held.n_parameters == plain.n_parameters == 9 and "priors-unused" not in codes(held)
    one = fit(Assays(pairs=[("VI", "Q2N", "diseased")]), carp)
    assert one.n_parameters == 10 and one.summary("covariance")["estimate"].iloc[0] == 0


# Clouthier et al. (2021), Table 4: medians and 95% limits, for Q2N, Q1G and VI.
CARP = {
    "sensitivity": [(0.968, 0.932, 0.991), (0.993, 0.966, 1), (0.610, 0.542, 0.677)],
    "specificity": [(0.766,), (0.913,), (0.975,)],
    "covariance": [(0.008, -0.021, 0.087), (0.003, 0, 0.022)],
}


def assert_printed(table, printed):
    for (_, row), (median, *limits) in zip(table.iterrows(), printed, strict=True):
        assert row["estimate"] == pytest.approx(median, abs=0.01)
        assert [row["lower"], row["upper"]][: len(limits)] == pytest.approx(limits, abs=0.02)


@pytest.fixture(scope="module")
def carp():
    return fit(Assays(pairs=[("Q1G", "Q2N")], allowance=False), rl.datasets.load("carp"), "nuts")


def test_the_carp_study(carp):
    assert codes(carp) == []
    for name, printed in CARP.items():
        assert_printed(carp.summary(name), printed)
    shares = carp.summary("prevalence").xs("1", level="class").loc[["low", "moderate", "high"]]
    assert_printed(shares, [(0.033,), (0.704,), (0.954,)])


def test_predictive_values_ratios_and_differences_follow_from_the_draws(carp):
    draws = carp.datatree.posterior
    se, sp = (draws[name].sel(rater="VI").values for name in ("sensitivity", "specificity"))
    p = draws["prevalence"].sel({"population": "moderate", "class": "1"}).values
    other = draws["specificity"].sel(rater="Q1G").values
    at = rl.predictive_values(carp, 0.1)
    for row, values in (
        (carp.summary("ppv").loc["VI", "moderate"], p * se / (p * se + (1 - p) * (1 - sp))),
        (at.loc["npv", "VI"], 0.9 * sp / (0.9 * sp + 0.1 * (1 - se))),
        (carp.summary("positive_likelihood_ratio").loc["VI"], se / (1 - sp)),
        (carp.summary("youden").loc["VI"], se + sp - 1),
        (gap := rl.differences(carp, "specificity").loc["Q1G", "VI"], other - sp),
    ):
        assert_allclose(
            row[["lower", "estimate", "upper"]], np.quantile(values, [0.025, 0.5, 0.975])
        )
    assert gap["chance_better"] == (other > sp).mean()


def test_other_models_with_two_classes_give_them_too():
    roc = fit(rl.RocModel(dependence="independent"), rl.datasets.load("simulated-slides"), starts=4)
    se, sp = (roc.summary(name)["estimate"] for name in ("sensitivity", "specificity"))
    p = roc.parameters["prevalence"][1]
    assert_allclose(roc.summary("ppv")["estimate"], p * se / (p * se + (1 - p) * (1 - sp)))
    assert rl.differences(roc).index.names == ["rater", "other", "threshold"]


def test_a_new_batch_of_one_test_has_the_posterior_of_rogan_and_gladens_model(carp):
    new = pd.DataFrame({"VI": ["positive"] * 30 + ["negative"] * 70})
    sample = carp.datatree.posterior.sel(rater="VI")
    grid, cumulative = rogan_gladen_posterior(sample, positive=30, negative=70)
    found = carp.new_prevalence(new).loc["all", ["lower", "estimate", "upper"]]
    assert_allclose(found, np.interp([0.025, 0.5, 0.975], cumulative, grid), atol=0.005)
    assert carp.score(new, new_prevalence=True)["1"].mean() == pytest.approx(
        found["estimate"], abs=0.02
    )


@slow
def test_the_covid_study():
    """Kostoulas et al. (2021), Table 1 and Table 2 B."""
    table = pd.DataFrame(
        COVID, columns=["week", "study", "PCR+/LFIA+", "PCR+/LFIA-", "PCR-/LFIA+", "PCR-/LFIA-"]
    )
    priors = {"specificity": {"PCR": (426.36, 4.64), "LFIA": (108.19, 2.53)}}
    model = Assays(
        pairs=[("PCR", "LFIA")], accuracy_by={"LFIA": "week"}, priors=priors, allowance=False
    )
    result = fit(model, rl.read_ratings(table), "nuts")
    assert codes(result) == ["not-identified"]
    assert_printed(result.summary("sensitivity"), [(0.70, 0.65, 0.75), (0.38,), (0.78,), (0.93,)])
    assert_printed(
        result.summary("covariance").xs("1", level="class"), [(-0.09, -0.15, -0.03), (-0.04,), (0,)]
    )


def test_a_rule_on_the_salmon_study_is_not_the_product_of_the_margins():
    """From the help of epiR's rsu.dxtest. The margins would give a sensitivity of 0.984."""
    table = pd.DataFrame(product((1, 0), repeat=3), columns=["truth", "PCR", "IFAT"]).assign(
        count=SALMON
    )
    model = Assays(pairs=[("PCR", "IFAT")], rules="PCR or IFAT")
    result = fit(model, rl.read_ratings(table, truth="truth"), starts=4)
    found = [
        result.summary(f"rule_{name}")["estimate"].item() for name in ("sensitivity", "specificity")
    ]
    assert found == pytest.approx([0.949, 0.929], abs=0.002)


@slow
@pytest.mark.parametrize(
    ("effect", "printed", "share"), [("common", -7422.78, 0.179), ("by-test", -7408.60, 0.093)]
)
def test_dentistry_gives_randomlcas_answers(effect, printed, share):
    from shared_studies import public

    result = fit(Assays(shared_effect=effect), public("dentistry"))
    assert result.log_likelihood == pytest.approx(printed, abs=0.01)
    assert result.parameters["prevalence"][1] == pytest.approx(share, abs=0.001)


def test_with_the_truth_known_the_odds_ratio_is_a_logistic_regressions():
    from statsmodels.formula.api import logit

    model = Assays(prevalence_covariates="age")
    drawn = herds(model, baseline_prevalence=0.4, prevalence_coefficient=0.7)
    ratings = model.simulate(
        TRUTH | {"baseline_prevalence": 0.4, "prevalence_coefficient": 0.7},
        like=drawn,
        verified=1,
        seed=1,
    )
    table = ratings.to_long().drop_duplicates("subject").astype({"truth": int, "age": int})
    expected = logit("truth ~ population + age", table).fit(disp=False)
    result = fit(model, ratings, starts=2, bootstrap=100)
    row = result.summary("odds_ratio").loc["age"]
    assert np.log(row["estimate"]) == pytest.approx(expected.params["age"], abs=1e-4)
    assert row["sd"] / row["estimate"] == pytest.approx(expected.bse["age"], rel=0.25)
    assert_allclose(
        result.parameters["prevalence"][:, 1],
        table.groupby("population")["truth"].mean(),
        atol=1e-4,
    )


@slow
def test_accuracy_takes_covariates_and_a_fixed_prevalence():
    ratings = herds(
        Assays(prevalence_covariates="age"),
        900,
        baseline_prevalence=[[1, 0], [0.6, 0.4], [0.4, 0.6]],
        prevalence_coefficient=0.9,
    )
    model = rl.AccuracyModel(prevalence_covariates="age", priors={"prevalence": {0: {"fixed": 0}}})
    result = fit(model, ratings, "map", starts=4)
    row = result.summary("odds_ratio").loc["age"]
    assert row["lower"] < np.exp(0.9 / np.arange(8).std()) < row["upper"] and row["lower"] > 1
    assert result.summary("prevalence").loc[("0", "1"), "estimate"] == 0
    assert (result.subjects()["1"][ratings.population == "0"] < 1e-6).all()


@pytest.mark.parametrize(
    "model", [Assays(), rl.RocModel(dependence="independent")], ids=["tests", "roc"]
)
def test_a_test_fixed_as_perfect_is_the_gold_standard(model, tmp_path):
    ratings, perfect = herds(), {"C": {"fixed": 1}}
    result = fit(model, ratings, priors={"sensitivity": perfect, "specificity": perfect}, starts=4)
    table = ratings.to_long().pivot(index="subject", columns="rater", values="rating") == "1"
    assert_allclose(result.summary("sensitivity")["estimate"], table[table["C"]].mean(), atol=1e-5)
    assert result.summary("specificity")["estimate"].iloc[2] == 1 and result.n_parameters == 11
    result.save(tmp_path / "fit.nc")
    assert rl.load(tmp_path / "fit.nc").summary("youden").equals(result.summary("youden"))


@slow
def test_fixed_values_under_nuts_stay_fixed_and_converge():
    priors = {"specificity": {"VI": {"fixed": 1}}, "prevalence": {"low": {"fixed": 0}}}
    result = fit(Assays(priors=priors), rl.datasets.load("carp"), "nuts")
    assert codes(result) == []
    assert result.summary("specificity").loc["VI"].tolist() == [1, 0, 1, 1]
    assert result.summary("prevalence").loc["low", "1"].tolist() == [0] * 4


def test_what_cannot_be_right_gets_a_clear_message():
    carp = rl.datasets.load("carp")
    impossible = {"specificity": {"Q2N": {"fixed": 1}}, "prevalence": {"low": {"fixed": 0}}}
    for options, message in (
        ({"pairs": [("Q1G", "ELISA")]}, 'names "ELISA", but the tests are Q1G, Q2N, VI'),
        ({"pairs": [("Q1G", "VI"), ("VI", "Q2N")]}, '"VI" is paired twice.*shared_effect'),
        ({"accuracy_by": {"VI": "week"}}, 'no covariate "week"'),
        (
            {"priors": impossible},
            "2 subjects are impossible, such as .*Q2N positive.*population low",
        ),
        (
            {"priors": {"specificity": {"VI": {"fixed": 2}}}},
            "fixed at 2; give a number from 0 to 1",
        ),
    ):
        with pytest.raises(rl.InputError, match=message):
            fit(Assays(**options), carp)
    wrong = Assays(priors={"sensitivity": {"VI": {"fixed": 0.99}}})
    assert "fixed-value-contradicted" in codes(fit(wrong, carp, starts=4))

    model = Assays(prevalence_covariates="age")
    separated = herds(model, baseline_prevalence=0.5, prevalence_coefficient=50)
    assert all("separation" in codes(fit(model, separated, m, starts=4)) for m in ("ml", "map"))


def test_a_design_that_needs_priors_says_how_many_and_for_what():
    with pytest.raises(
        rl.InputError, match=r"2 more parameters than.*sensitivity of serology, stool.*for none"
    ):
        fit(Assays(), rl.datasets.load("strongyloides"))
    fixed = {"specificity": {"stool": {"fixed": 1}, "serology": {"fixed": 0.7}}}
    assert fit(Assays(priors=fixed), rl.datasets.load("strongyloides"), starts=4).n_parameters == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "covariance", [0.1, pytest.param(-0.055, marks=slow), pytest.param(0, marks=slow)]
)
def test_the_dependent_pair_is_the_one_suggested(covariance):
    ratings = herds(
        Assays(pairs=[("B", "A")]),
        1500,
        covariance=[[0], [covariance]],
        prevalence=[[0.9, 0.1], [0.6, 0.4], [0.3, 0.7]],
    )
    assert list(rl.suggest_pairs(ratings).query("suggested").index) == [("A", "B")] * bool(
        covariance
    )


@pytest.mark.slow
def test_the_command_and_the_report(cli, tmp_path):
    ratings = herds(Assays(pairs=[("A", "B")]), 900, covariance=[[0.06], [0.1]])
    table = ratings.to_long().pivot(
        index=["subject", "population", "age"], columns="rater", values="rating"
    )
    table.to_csv(path := tmp_path / "herds.csv")
    flags = path, "--population", "population", "--prevalence-covariates", "age", "--json"
    result = json.loads(cli("tests", *flags, "--rule", "A or C", "--save", tmp_path / "fit.nc").out)
    assert result["model"]["pairs"] == [["A", "B"]]
    keys = {row["quantity"]: [*row][1:-4] for row in result["estimates"]}
    assert keys["sensitivity"] == ["rater"] and keys["ppv"] == ["rater", "population"]
    assert keys["rule_sensitivity"] == ["rule"] and keys["odds_ratio"] == ["covariate"]
    scored = json.loads(
        cli("score", tmp_path / "fit.nc", *flags[:3], "--new-prevalence", "--json").out
    )
    assert len(scored["new_prevalence"]) == 3

    page = tmp_path / "page.html"
    report = json.loads(cli("report", *flags, "--models", "tests", "--draws", 500, "-o", page).out)
    ranking = [row["model"] for row in report["comparison"]]
    assert ranking.index("tests") < ranking.index("tests, independent")
    assert "A with B" in report["summary"]["trust"]
    assert all(
        part in page.read_text()
        for part in ("STARD-BLCM", "against its posterior", "expected counts")
    )
