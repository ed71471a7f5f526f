"""The report: its candidates, its survival of failures, and the page in a browser."""

import json
import os
import re
import shutil
from dataclasses import replace

import pytest
from shared_studies import codes, holmquist_fit, public, small_fit, three_levels, two_groups, wide

import raterlens as rl
from raterlens.common.notices import Notice
from raterlens.inference import fitting
from raterlens.report.candidates import candidates
from raterlens.report.running import checker
from raterlens.report.views.view import Selection

NAMES = ["<script>alert(1)</script>", "$a_b$", "病理医生", '"><img src=x>', "_plain"]
QUICK = "--models", "roc", "--dependence", "independent", "--raters", "common,shift", "--starts", 3
QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
)


@pytest.fixture
def study(tmp_path):
    wide(three_levels()).map(["low", "mid", "high"].index).to_csv(tmp_path / "study.csv")
    return tmp_path / "study.csv"


@pytest.mark.slow
def test_candidates_follow_the_scale_and_the_design():
    def chosen(ratings, models=(), **options):
        models, notices = candidates(ratings, Selection(models, options))
        return list(models), len(notices)

    usual = ["accuracy", "gaussian", "independent", "finite-mixture", "agreement"]
    assert chosen(two_groups()) == (usual, 0)
    assert chosen(three_levels()) == ([*usual, "staging"], 0)
    assert chosen(two_groups(), experts=["E1", "E2"]) == ([*usual, "experts"], 0)
    assert chosen(two_groups(), dependence=["combined"], models=["roc"]) == (["combined"], 0)
    assert chosen(rl.datasets.load("strongyloides")) == (
        ["accuracy", "independent", "agreement"],
        2,
    )
    assert list(candidates(two_groups(), Selection(method="ml"))[0]) == usual[1:]
    with pytest.raises(rl.InputError, match="`classes` goes with staging"):
        chosen(two_groups(), classes=[3], models=["roc"])
    with pytest.raises(rl.InputError, match='no covariate "age"'):
        chosen(two_groups(), covariates=["age"])


@pytest.mark.slow
def test_the_holmquist_page_sets_the_answers_side_by_side(tmp_path):
    fits = {name: holmquist_fit(name) for name in ("independent", "gaussian")}
    report = rl.write_report(fits, tmp_path / "report.html")
    gaussian, independent, verdict = report.findings
    assert "share their errors" in gaussian
    assert "AUCs average 0.7" in gaussian
    assert "err independently" in independent
    assert "AUCs average 0.9" in independent
    assert "the data prefer gaussian" in verdict
    assert any("different answers fit these ratings" in limit for limit in report.limits)
    assert not any(limit.startswith("Under independent") for limit in report.limits)
    page = report.path.read_text()
    for text in (verdict, "Albert PS (2007)", "half-normal(1)", "seed 0", "rl.fit(rl.RocModel("):
        assert text in page


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_json_gives_the_ranking_and_a_failure_loses_no_other_fit(cli, study, tmp_path, monkeypatch):
    def fit(model, *given, **options):
        if model.raters == "free":
            raise FloatingPointError("out of luck")
        return real(model, *given, **options)

    real, page = fitting.fit, tmp_path / "r.html"
    monkeypatch.setattr(fitting, "fit", fit)
    flags = *QUICK, "--raters", "common,free,shift", "--draws", 300, "--json"
    result = json.loads(cli("report", study, "-o", page, *flags).out)
    best, second = result["comparison"]
    assert (best["model"], second["model"]) == ("independent, shift", "independent, common")
    assert second["difference"] == pytest.approx(best["elpd_loo"] - second["elpd_loo"])
    assert second["elpd_waic"] < best["elpd_waic"]
    assert second["difference_se"] > best["difference_se"] == 0
    assert "candidate-failed" in [warning["code"] for warning in result["warnings"]]
    assert "free could not be fitted. FloatingPointError: out of luck" in page.read_text()
    assert f"raterlens report {study} -o" in page.read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_an_interrupted_run_goes_on_from_its_finished_fits(cli, study, tmp_path, monkeypatch):
    def fit(model, *given, **options):
        fitted.append(model.raters)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return real(model, *given, **options)

    real, fitted = fitting.fit, []
    monkeypatch.setattr(fitting, "fit", fit)
    command = "report", study, "-o", tmp_path / "r.html", *QUICK, "--method", "ml"
    stopped = cli(*command)
    assert stopped.status == 130
    assert "Finished fits are in" in stopped.err
    assert "by AIC" in cli(*command).out
    assert fitted == ["common", "shift", "shift"]

    study.write_text(
        study.read_text().replace("\n1,0,", "\n1,1,").replace("\n1,2,", "\n1,1,") + "x,0,0,0,0,0\n"
    )
    assert cli(*command, "--raters", "shift,common").status == 0
    assert fitted[3:] == ["shift", "common"]


@pytest.mark.slow
def test_any_mix_of_fits_makes_a_page_and_a_failed_one_is_marked(tmp_path):
    stuck = replace(small_fit("roc", "nuts"), warnings=(Notice("high-rhat", "Not converged."),))
    fits = [stuck, small_fit("staging", "ml"), small_fit("experts", "map")]
    report = rl.write_report(fits, tmp_path / "report.html")
    assert "NOT CONVERGED" in report.findings[0]
    assert "AUC" not in report.findings[0]
    assert codes(report).count("not-ranked") == 2
    assert "Zhang B" in report.path.read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_a_rival_that_ranks_as_well_has_its_warnings_among_the_limits(tmp_path):
    fit = small_fit("roc", "ml")
    rival = replace(fit, warnings=(Notice("multiple-modes", "It has two peaks. They differ."),))
    report = rl.write_report({"first": fit, "rival": rival}, tmp_path / "report.html")
    assert list(report.fits) == ["first", "rival"]
    assert any(limit.startswith("Under rival: It has two peaks.") for limit in report.limits)


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_the_page_leads_with_one_plain_answer(tmp_path):
    fits = [small_fit("roc", "nuts"), rl.fit(rl.AccuracyModel(), two_groups(), draws=500)]
    report = rl.write_report(fits, tmp_path / "report.html")
    auc, summary = fits[1].summary("auc")["estimate"], report.summary
    assert f"Rater {auc.idxmax()} ({auc.max():.2f}) scores highest" in summary.answer
    assert summary.trust.startswith("Only roughly")
    assert "Confirm the true state of 20 subjects" in summary.next_step
    text = re.sub(r"<[^>]*>", " ", report.path.read_text().partition("<main>")[2])
    assert len(text.partition("Each rater")[0].split()) <= 150
    opening = text[: text.rindex("How the answer moves under other assumptions")]
    assert not re.search(r"\w_\w|likelihood|Pareto|R-hat|LOO|gaussian|nuts", opening)


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    ("code", "expected"),
    [("high-rhat", "There is no answer"), ("classes-off-scale", "do not follow the ratings")],
)
def test_the_first_screen_heeds_a_grave_warning(tmp_path, code, expected):
    fit = replace(small_fit("roc", "ml"), warnings=(Notice(code, "Amiss."),))
    assert expected in repr(rl.write_report(fit, tmp_path / "report.html"))


@pytest.mark.slow
def test_demo(cli, tmp_path):
    result = cli("demo", "-o", tmp_path)
    assert result.out.startswith("Simulated")
    assert "the data prefer gaussian" in " ".join(result.out.split())
    assert result.out.endswith(f"{tmp_path / 'raterlens-demo.html'}\n")


@pytest.mark.validation
@pytest.mark.parametrize("name", ["holmquist", "dentistry", "anesthesia"])
def test_public_studies(name, tmp_path):
    report = rl.write_report(public(name), tmp_path / "report.html")
    assert not {"candidate-failed", "check-failed"} & set(codes(report))


@pytest.mark.slow
def test_the_page_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    browser_path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    if not browser_path:
        message = "install Chromium, or name it in CHROMIUM"
        (pytest.fail if os.environ.get("RATERLENS_REQUIRE_DATA") else pytest.skip)(message)
    ratings = rl.read_ratings(wide(three_levels()).head(80).set_axis(NAMES, axis=1))
    models = {"<i>roc": rl.RocModel(dependence="independent"), "$x$": rl.AgreementModel()}
    fits = {name: rl.fit(model, ratings, draws=200, starts=2) for name, model in models.items()}
    path = rl.write_report(fits, tmp_path / "report.html", title="<b>A & B</b>").path
    assert "<script" not in fits["<i>roc"]._repr_html_() + ratings._repr_html_()

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path, args=QUIET).new_page()
        trouble, requests = [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda happened: trouble.append(happened))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")

        assert page.locator("h1").text_content() == "<b>A & B</b>"
        assert page.locator("script, img, i, b").count() == 0
        for place in (
            "#ratings svg text",
            "#accuracy th",
            "#curves svg text",
            "#agreement svg text",
        ):
            assert set(NAMES) <= set(page.locator(place).all_text_contents())
        for width, media in ((1280, "screen"), (375, "screen"), (680, "print")):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=media)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            smallest = page.evaluate(
                """Math.min(...[...document.querySelectorAll('p, li, td, svg text')]
                    .filter(e => e.checkVisibility())
                    .map(e => parseFloat(getComputedStyle(e).fontSize)
                              * (e.ownerSVGElement?.getScreenCTM().a ?? 1)))"""
            )
            assert smallest >= 7, (width, media)
        assert page.pdf().startswith(b"%PDF")
    assert (trouble, requests) == ([], [path.as_uri()])


def test_checks_made_in_the_background_are_those_made_alone():
    fits = {"ahead": small_fit("roc", "ml"), "last": small_fit("staging", "ml")}
    with checker(0.9) as checking:
        checking.start({"ahead": fits["ahead"]})
        checks, notices = checking.finish(fits, progress=False)
    assert (list(checks), notices) == (["ahead", "last"], [])
    alone = rl.check(fits["ahead"], ci_prob=0.9, progress=False)
    assert all(checks["ahead"][name].table.equals(alone[name].table) for name in alone)


@pytest.mark.slow
def test_each_candidate_gets_the_options_and_the_baselines_that_it_can_use():
    options = {"covariates": ["unit"], "baselines": {"unit": "y"}, "experts": ["E1"], "joint": True}
    models, _ = candidates(two_groups(), Selection(options=options))
    assert models["agreement"] == rl.AgreementModel(covariates="unit", baselines={"unit": "y"})
    assert models["accuracy"] == rl.AccuracyModel()
    assert models["experts"].joint


@pytest.mark.slow
@pytest.mark.usefixtures("no_pictures")
def test_numbered_classes_do_not_lead_a_page_that_has_accuracies(tmp_path):
    numbered = rl.fit(rl.LabelModel(classes=3), two_groups(), "map", starts=2)
    report = rl.write_report([numbered, small_fit("roc", "map")], tmp_path / "report.html")
    assert "AUC" in report.summary.answer
