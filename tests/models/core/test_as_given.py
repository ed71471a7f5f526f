"""What the user states is taken as given, or else they are told."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import raterlens as rl
from raterlens.inference.fitting import _unidentified
from raterlens.models.accuracy.quantities import verdict_cutpoints
from raterlens.models.core.functions import Result
from raterlens.models.core.model import bind
from raterlens.models.experts.reference import other_references
from raterlens.models.parts import checks as class_checks
from raterlens.models.parts.checks import delta_notices
from raterlens.models.parts.cutpoints import named_accuracies
from raterlens.models.parts.truth import verified_classes

pytestmark = pytest.mark.filterwarnings("ignore::raterlens.RaterlensWarning")
CODES = ["0.9", "1.1", "1.2", "1.10"]


def study(levels="01", raters="ABC", options=None, **columns):
    """Random ratings of 60 subjects. Columns are by subject, and filled out with blanks."""
    table = pd.DataFrame(
        {
            "subject": np.repeat(range(60), len(raters)),
            "rater": list(raters) * 60,
            "rating": np.random.default_rng(0).choice(list(levels), 60 * len(raters)),
        }
    )
    for name, values in columns.items():
        table[name] = np.repeat([*values, *[""] * (60 - len(values))], len(raters))
    roles = {n: n for n in ("subject", "rater", "rating", "truth", "population") if n in table}
    return rl.Ratings.from_long(table, levels=list(levels), **roles, **(options or {}))


def notices(model, ratings, method="map"):
    return {n.code: n.message for n in bind(model, ratings).design_notices(method)}


@pytest.mark.parametrize(
    ("truth", "warned"),
    [("1", True), ("0" * 20 + "1" * 9, True), ("01" * 10, False), ("0" * 55 + "1" * 5, False)],
)
def test_a_few_verified_subjects_silence_no_warning(truth, warned):
    bound = bind(rl.RocModel(), study(raters="AB", truth=truth, population="xy" * 30))
    found = bound.design_notices("ml") + delta_notices(
        bound, Result(None, lambda name: np.array([0.1]), None, False)
    )
    found += class_checks.population_notices(bound, np.full((2, 2), 0.5))
    expected = {"thin-design", "narrow-intervals", "similar-populations"}
    assert {notice.code for notice in found} - {"no-agreement"} == (expected if warned else set())
    assert bound.settings.anchored


@pytest.mark.parametrize(("truth", "warned"), [("3", True), ("123" * 10, False)])
def test_one_verified_subject_does_not_hide_raters_near_chance(truth, warned):
    bound = bind(rl.StagingModel(), study("123", truth=truth))
    guessing = {"prevalence": np.full(3, 1 / 3), "misclassification": np.full(9, 1 / 3)}
    found = bound.functions.result_notices(bound, Result(guessing.get, None, None, True))
    assert ("near-chance" in [n.code for n in found]) == warned


def test_a_truth_that_may_count_from_0_or_from_1_is_refused():
    model = rl.StagingModel(classes=3)
    for levels in ("12345", "abc"):
        with pytest.raises(rl.InputError, match="not clear which of the model's 3 classes"):
            rl.fit(model, study(levels, truth="12"), "map")
    for ratings, classes in (
        (study("123", truth="12"), [0, 1]),
        (study("012", truth="12"), [1, 2]),
        (study("12345", truth="02"), [0, 2]),
        (study("12345", truth="12", options={"truth_levels": [1, 2, 3]}), [0, 1]),
    ):
        notices(model, ratings)
        assert verified_classes(ratings, 3)[:2].tolist() == classes


@pytest.mark.parametrize(("level", "place"), [("1.1", 1), ("1.10", 3), ("1.20", 2)])
def test_a_level_is_found_by_its_very_text_first(level, place):
    ratings = study(CODES)
    model = rl.AccuracyModel(verdict=level, priors={"sensitivity": {f"A >= {level}": (9, 1)}})
    assert verdict_cutpoints(ratings, model.verdict).tolist() == [place - 1] * 3
    assert next(named_accuracies(ratings, ratings.raters, model.priors))[2] == place


def test_unordered_labels_that_differ_only_in_their_text_can_be_the_truth():
    ratings = study(CODES, truth=CODES, options={"unordered": True})
    assert [ratings.levels[d] for d in verified_classes(ratings, 4)[:4]] == CODES


def test_categories_are_not_joined_in_silence():
    ratings = study(version=CODES * 15, site="xy" * 30)
    for model in (
        rl.DiagnosticTestModel(accuracy_by={"A": "version"}),
        rl.AgreementModel(covariates="version", baselines={"version": "0.9"}),
    ):
        assert '"1.1" and "1.10"' in notices(model, ratings)["labels-joined"]
    assert "labels-joined" not in notices(rl.StagingModel(covariates="site"), ratings)


@pytest.mark.parametrize(
    ("kind", "options", "used", "unused"),
    [
        (rl.AccuracyModel, {"prevalence": (0.1, 0.3)}, {}, {"prevalence_odds_ratio": (1, 2)}),
        (rl.AccuracyModel, {}, {"rater_spread": 1, "prevalence_odds_ratio": (1, 2)}, {}),
        (rl.LabelModel, {"classes": 2}, {"prevalence": 2}, {"skill": 1, "liking": 1, "pooling": 1}),
        (rl.LabelModel, {}, {"skill": 1, "liking": 1, "pooling": 1}, {}),
        (rl.RocModel, {}, {"subject_scale": 2}, {"cluster_scale": 1}),
        (rl.AgreementModel, {}, {"subject_scale": 1}, {"subject_rater_scale": 1}),
    ],
)
def test_a_prior_that_the_model_does_not_read_is_named(kind, options, used, unused):
    model, ratings = kind(**options, priors=used | unused), study("123", "ABCD")
    message = notices(model, ratings).get("priors-unused", "")
    assert [name for name in used | unused if name in message] == list(unused)


def test_priors_that_act_outside_the_block_or_on_no_parameter():
    priors = {"covariance": {"fixed": 0}, "prevalence_coefficient": 1}
    model = rl.DiagnosticTestModel(pairs=[("A", "B")], priors=priors)
    assert "on prevalence_coefficient had" in notices(model, study())["priors-unused"]
    assert "priors-unused" not in notices(model, study(), "ml")  # `fit` says that of them all
    table = pd.DataFrame({"A": [0, 1, 1, 0] * 6, "B": [1, 2, 3, 2] * 6, "C": [1, 3, 3, 2] * 6})
    unlike = rl.read_ratings(table, layout="wide", rater_levels={"A": [0, 1]})
    assert "priors-unused" in notices(rl.AccuracyModel(priors={"rater_spread": 1}), unlike)


def test_a_symmetric_prior_is_not_called_the_default():
    def message(**priors):
        bound = bind(rl.DiagnosticTestModel(priors=priors), study(raters="AB"))
        return _unidentified(bound, "map").message

    assert message(prevalence=(50, 50)).startswith("The priors carry")
    assert message(specificity={"A": {"fixed": 0.9}}).startswith("The default priors carry")


def test_fixed_values_must_be_possible_beside_a_panel():
    priors = {"sensitivity": {"A": {"fixed": 1}}}
    model = rl.ExpertPanelModel(experts=["B", "C"], rater_effect="free", priors=priors)
    with pytest.raises(rl.InputError, match="are impossible"):
        notices(model, study(truth="1" * 30 + "0"))


def test_both_rows_of_a_reference_are_shown_and_varied():
    rows = [[0.6, 0.25, 0.1, 0.05], [0.01, 0.02, 0.07, 0.9]]
    bound = bind(
        rl.ExpertPanelModel(experts=list("ABC"), reference_table=rows), study("01", "ABCDE")
    )
    assert "a healthy one with chances 0.600, 0.250, 0.100, 0.050" in bound.notes()[0]
    # Three coefficients fit four chances exactly. Raising g0 by 1 multiplies the errors' odds by e.
    tables = [model.reference_table for model in other_references(bound.model, None).values()]
    raised = rows * np.exp([[0, 1, 1, 1], [1, 1, 1, 0]])
    assert len(tables) == 6
    assert_allclose(tables[1], rows, atol=1e-5)
    assert_allclose(tables[2], raised / raised.sum(axis=1, keepdims=True), atol=1e-5)


def test_a_design_split_twice_counts_all_its_components():
    design = bind(rl.RocModel(), study()).design.split(2).split(3)
    assert (design.components, len(design.extremes)) == (6, 12)
