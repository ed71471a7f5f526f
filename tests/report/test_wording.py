"""What the first screen, the findings and the methods say of a fit."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from shared_studies import SMALL_MODELS, small_fit, two_groups

import raterlens as rl
from raterlens.common.notices import Notice
from raterlens.report.evidence import Evidence
from raterlens.report.methods import methods_section
from raterlens.report.page import in_families
from raterlens.report.summary import findings, summarise
from raterlens.report.views.view import view_of
from raterlens.report.wording import percent


def warned(fit, *codes):
    return replace(fit, warnings=tuple(Notice(code, "Amiss.") for code in codes))


def evidence_of(fits, checks=None, ranking=None):
    """Without the work of checking and comparing. Each of the `ranking` clearly beats the next."""
    fits = fits if isinstance(fits, dict) else {"own": fits}
    comparison = SimpleNamespace(
        table=pd.DataFrame(index=ranking or ["own"]),
        criterion="loo",
        difference=lambda first, second: {"distinct": True},
    )
    every = dict.fromkeys(fits, checks or {})
    return Evidence(fits, *in_families(fits, "own"), every, comparison, (), 0.95, False)


def methods_of(*given, **options):
    return methods_section(evidence_of(*given, **options), "raterlens report").blocks[0]


def traced():
    """From a trace that has no statistics of the sampler."""
    fit = small_fit("roc", "nuts")
    posterior = fit.datatree["posterior"].to_dataset()[list(fit.parameters)]
    trace = xr.DataTree.from_dict({"posterior": posterior})
    return rl.from_trace(SMALL_MODELS["roc"], two_groups(), trace)


@cache
def lab_fits():
    rng = np.random.default_rng(0)
    diseased = rng.random(400) < 0.4
    results = {
        k: rng.random(400) < np.where(diseased, 0.85, 0.1) for k in ("pcr", "elisa", "smear")
    }
    ratings = rl.read_ratings(pd.DataFrame(results).astype(int))
    models = {
        "own": rl.DiagnosticTestModel(),
        "shift": rl.RocModel(dependence="independent"),
        "common": rl.RocModel(raters="common", dependence="independent"),
    }
    return {name: rl.fit(model, ratings, "map", starts=2) for name, model in models.items()}


@pytest.mark.parametrize(
    "code",
    [
        "poor-weights",
        "quadrature",
        "unbounded-scale",
        "near-chance",
        "alike-classes",
        "empty-class",
    ],
)
def test_a_warning_that_undermines_the_answer_lowers_the_trust(code):
    assert summarise(evidence_of(warned(small_fit("roc", "map"), code))).trust.startswith("Little")


def test_narrow_ranges_are_mentioned_beside_the_usual_caution():
    trust = summarise(evidence_of(warned(small_fit("roc", "map"), "narrow-intervals"))).trust
    assert trust.startswith("Only roughly") and "too narrow" in trust


def test_a_grave_warning_hides_no_poor_fit():
    checks = {"correlation": SimpleNamespace(flagged=range(10), table=range(21))}
    trust = summarise(evidence_of(warned(small_fit("roc", "map"), "small-class"), checks)).trust
    assert "very few subjects" in trust and "fits these ratings poorly" in trust


def test_an_unidentified_design_is_not_blamed_on_the_raters():
    trust = summarise(evidence_of(warned(small_fit("roc", "map"), "not-identified"))).trust
    assert "this design" in trust and "raters" not in trust


@pytest.mark.slow
def test_reversed_classes_are_blamed_on_what_named_them():
    table = two_groups().to_long()
    table["known"] = table["subject"].map({"1": "0", "2": "1"})
    verified = rl.fit(SMALL_MODELS["roc"], rl.read_ratings(table, truth="known"), "map", starts=1)
    causes = {"confirmed": verified, "priors": small_fit("roc", "map"), "changed places": traced()}
    for cause, fit in causes.items():
        trust = summarise(evidence_of(warned(fit, "classes-reversed"))).trust
        assert [words for words in causes if words in trust] == [cause]


@pytest.mark.parametrize(
    ("method", "codes", "longer"),
    [
        ("nuts", ["high-rhat"], True),
        ("nuts", ["chains-disagree", "high-rhat"], False),
        ("map", ["not-converged"], False),
    ],
)
def test_a_longer_run_is_advised_only_where_it_can_help(method, codes, longer):
    summary = summarise(evidence_of(warned(small_fit("roc", method), *codes)))
    assert ("for longer" in summary.next_step) == longer


def test_a_rival_that_did_not_converge_is_not_recommended():
    own = warned(lab_fits()["own"])
    for codes, recommended in (((), True), (("not-converged",), False)):
        evidence = evidence_of({"rival": warned(own, *codes), "own": own}, ranking=["rival", "own"])
        assert ("fits clearly better" in summarise(evidence).next_step) == recommended


def test_divergences_that_were_not_recorded_are_neither_none_nor_trouble():
    fit = warned(traced(), "divergences")
    assert fit.convergence["divergences"] is None
    assert "Divergent transitions were not recorded." in methods_of(fit)
    assert "not recorded for 1 model." in methods_of(
        {"own": fit, "plain": warned(small_fit("roc", "nuts"))}
    )
    trust = summarise(evidence_of(fit)).trust
    assert "trouble" not in trust and "could not be made" in trust
    assert "divergences not recorded" in view_of(fit).quality()


def test_the_methods_name_the_search_that_was_made():
    assert "estimates by EM" in methods_of(small_fit("roc", "mcem"))
    assert "from several starts" in methods_of(small_fit("roc", "map"))
    assert "from one start" in methods_of(
        rl.fit(SMALL_MODELS["roc"], two_groups(), "map", starts=1)
    )


def test_the_methods_say_that_loo_leaves_out_a_subject_and_not_its_cluster():
    table = two_groups().to_long()
    table["herd"] = "h" + (table["subject"].astype(int) // 5).astype(str)
    fit = small_fit("roc", "map")
    for ratings, clustered in (
        (fit.ratings, False),
        (rl.read_ratings(table, cluster="herd"), True),
    ):
        text = methods_of(replace(fit, ratings=ratings), ranking=["own", "other"])
        assert "leaving out one subject at a time" in text
        assert "(Vehtari, Gelman and Gabry 2017)" in text
        assert ("cluster was not left out" in text) == clustered


def test_a_rivals_figures_come_with_its_gravest_warning():
    fit = warned(small_fit("roc", "map"))
    fits = {"own": fit, "rival": warned(fit, "small-class", "multiple-modes", "few-starts")}
    own, rival = findings(evidence_of(fits))
    assert "trust" not in own
    assert rival.endswith("Little: quite different answers fit these ratings equally well.")


def test_in_a_study_of_tests_the_readers_models_share_one_finding():
    fits = lab_fits()
    own, cross_check = findings(evidence_of(fits))
    assert own.startswith("Starting from the view that the tests err independently")
    low, high = sorted(fits[k].summary("sensitivity")["estimate"].iloc[0] for k in list(fits)[1:])
    span = " to ".join(dict.fromkeys([f"{low:.2f}", f"{high:.2f}"]))
    assert f"(shift, common). There the estimated sensitivity is {span} for pcr, 0." in cross_check

    stuck = fits | {"common": warned(fits["common"], "not-converged")}
    _, cross_check, failed = findings(evidence_of(stuck))
    assert "(shift)" in cross_check and "common has NOT CONVERGED" in failed


@pytest.mark.slow
@pytest.mark.parametrize(("better", "sign", "side"), [("a", "0", "above"), ("b", "-0", "below")])
def test_the_difference_between_conditions_has_the_tables_sign(better, sign, side):
    rng, truth = np.random.default_rng(0), np.arange(80) % 2
    rows = [
        (i, rater, way, int(rng.random() < (0.95 if way == better else 0.7)) == state, state)
        for i, state in enumerate(truth)
        for rater in "ABC"
        for way in "ab"
    ]
    table = pd.DataFrame(rows, columns=["subject", "rater", "way", "rating", "known"])
    ratings = rl.read_ratings(table.astype({"rating": int}), truth="known")
    answer = view_of(rl.fit(rl.AccuracyModel(condition="way"), ratings, "map", starts=1)).answer()
    assert f'"a" less "b" is {sign}.' in answer
    assert f'{side} zero favours "{better}"' in answer


@pytest.mark.slow
def test_displayed_ratings_name_their_condition():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        [(i, rater, way) for i in range(30) for rater in "ABC" for way in ("film", "digital")],
        columns=["subject", "rater", "way"],
    ).assign(rating=rng.integers(2, size=180))
    fit = rl.fit(rl.AccuracyModel(condition="way"), rl.read_ratings(table), "map", starts=1)
    shown = evidence_of(fit).readings.to_long()
    assert list(shown["rater"]) == list(table["rater"] + " (" + table["way"] + ")")
    assert list(shown["rating"].astype(int)) == list(table["rating"])


@pytest.mark.parametrize(
    ("share", "shown"), [(0.9953, "99.5%"), (0.004, "0.4%"), (0.84, "84%"), (1, "100%"), (0, "0%")]
)
def test_a_share_near_either_end_is_not_rounded_to_all_or_none(share, shown):
    assert percent(share) == shown
