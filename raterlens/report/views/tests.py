"""What to say of the model of diagnostic tests."""

from functools import cached_property, partial
from typing import Any

import pandas as pd

from raterlens.common.notices import Notice, brief, listing
from raterlens.common.options import option, uses_priors
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.calls import differences
from raterlens.diagnostics.comparison import compare
from raterlens.diagnostics.plots.fitting import plot_priors
from raterlens.models.core.functions import MOST_SEARCHED
from raterlens.models.core.model import name_of
from raterlens.models.tests.layout import CLASS_NAMES
from raterlens.report.blocks import (
    Block,
    Chances,
    Column,
    Grid,
    Picture,
    Points,
    Section,
    Table,
    by_name,
    figures,
)
from raterlens.report.evidence import Evidence
from raterlens.report.running import fit_each
from raterlens.report.views.curves import with_curves
from raterlens.report.views.tests_pairs import pair_sentence, rivals, suggest_pairs
from raterlens.report.views.view import Answers, Selection, View
from raterlens.report.wording import (
    CALLS,
    own_warnings,
    percent,
    plausibly,
    ranking,
    share_in_class_one,
    with_interval,
)
from raterlens.results.fit import Fit, has_converged

_STARD = (
    "Kostoulas P, Nielsen SS, Branscum AJ, and others (2017). STARD-BLCM: standards for the "
    "reporting of diagnostic accuracy studies that use Bayesian latent class models. Preventive "
    "Veterinary Medicine 138, 37-47."
)
_RATIOS = {
    "positive_likelihood_ratio": "LR+",
    "negative_likelihood_ratio": "LR-",
    "youden": "Youden",
}
_CALLS = {"sensitivity": "Sensitivity", "specificity": "Specificity"}
_MOST_USUAL = 20  # binary raters, for a report to take them as tests


class TestsView(View):
    family = "test"
    described = "a latent class model of diagnostic tests (Hui and Walter 1980)"
    reference = (
        "Hui SL, Walter SD (1980). Estimating the error rates of diagnostic tests. Biometrics 36, "
        "167-171."
    )
    rank, leads_as_given, nouns = 1, True, ("result", "test")
    title, page_title = "Latent class model of diagnostic tests", "Accuracy of diagnostic tests"

    @classmethod
    def is_usual(cls, ratings: Ratings, selection: Selection) -> bool:
        """It suits a lone binary rater, or a few with populations or priors that identify them."""
        if len(ratings.levels) != 2 or not ratings.ordered or "condition" in selection.options:
            return False
        identified = ratings.codes.population or selection.priors.keys() & {"prevalence", *_CALLS}
        return len(ratings.raters) == 1 or (len(ratings.raters) <= _MOST_USUAL and bool(identified))

    @classmethod
    def rivals(cls, model: Any, ratings: Ratings) -> dict[str, Any]:
        return rivals(model, ratings)

    @property
    def assumption(self) -> str:
        if self.model.shared_effect != "none":
            return "all tests share an effect"
        pairs = ", and also ".join(
            f"{first} and {second}" for first, second, *_ in self.model.pairs
        )
        return f"only {pairs} err together" if pairs else "the tests err independently"

    def results(self) -> list[Block]:
        columns, counted = partial(self.columns, ratios=True), self.fit.internals.is_counted
        prevalence = share_in_class_one(self.summary("prevalence"))
        shares = {"Prevalence": prevalence if len(prevalence) > 1 else prevalence.set_axis(["all"])}
        tables: list[Block] = [columns("Accuracy", "Test", _CALLS)]
        if counted:
            latent = {f"latent_{name}": title for name, title in _CALLS.items()}
            tables.append(columns("Accuracy by the textbook model", "Test", latent))
            shares["Textbook"] = share_in_class_one(self.summary("latent_prevalence"))
        tables.append(figures("Prevalence", "Population", shares, ratios=True))
        if self.model.pairs:
            names = dict(zip("01", CLASS_NAMES, strict=True))
            table = {"Covariance": self.summary("covariance").rename(names, level="class")}
            tables.append(figures("Errors that go together", "Pair and class", table, ratios=True))
        if self.model.shared_effect != "none":
            tables.append(columns("The shared effect", "", {"loading": "Loading"}))
        if self.model.rules:
            of_rules = {f"rule_{name}": title for name, title in _CALLS.items()}
            tables.append(columns("Tests in combination", "Rule", of_rules))
        tables += [
            *self.odds_ratios(),
            columns("Predictive values", "Test", {"ppv": "Positive", "npv": "Negative"}),
            columns("Likelihood ratios, and Youden's index", "Test", _RATIOS),
        ]
        notes = self.notes(*self.beside_textbook("sensitivity", "sensitivities"))
        return [Grid(tables), *self._differences(), *notes]

    def _differences(self) -> list[Block]:
        columns: list[tuple[str, Column]] = []
        for name, title in _CALLS.items():
            table = differences(self.fit, name, ci_prob=self.ci_prob)
            columns += [(title, table), ("Chance", Chances(table["chance_better"].tolist()))]
        caption = "Differences, with the chance that the first test is the better"
        labels = [*map(" less ".join, table.index)]
        return [Table(caption, "Tests", labels, columns, digits=3)] if labels else []

    def caveat(self) -> str:
        if len(self.fit.ratings.raters) == 1:  # a lone test has no other to err with
            return ""
        text = super().caveat()
        if self.fit.internals.is_counted:
            text = (
                f"The model starts from the view that {self.assumption}, and allows for its being "
                "wrong."
            )
        pairs = self.answers.tables.get("suggested_pairs")
        quiet = pairs is not None and len(pairs) and not pairs["suggested"].any()
        return f"{text} {pair_sentence(pairs)}" if quiet else text

    @cached_property
    def answers(self) -> Answers:
        if not self.asked:  # only the command searches for pairs, since each is a fit
            return Answers()
        fit, ratings, answers = self.fit, self.fit.ratings, Answers()
        if self.model.shared_effect == "none" and 1 < len(ratings.raters) <= MOST_SEARCHED:
            found = answers.tables["suggested_pairs"] = suggest_pairs(ratings, self.model)
            allowed_for = {"suggested-pair", "copied-rater"} & {n.code for n in fit.warnings}
            if found["suggested"].any() and not allowed_for:
                advice = f"{option('pair', found.index[0])} {option('compare')}"
                message = f"{pair_sentence(found)} Try {advice}."
                answers.notices.append(Notice("suggested-pair", message))
        if self.asked["compare"]:
            others, request = rivals(self.model, ratings), fit.internals.request
            options = request.options() | {"scheduler": request.scheduler}
            options |= {} if fit.method == "nuts" else {"chains": None}
            fits, failures = fit_each(others, ratings, options, None, True) if others else ({}, [])
            comparison = compare({"tests": fit, **fits}, ci_prob=self.ci_prob)
            answers.blocks += [ranking("Models, best first", comparison.table), comparison.sentence]
            answers.tables["comparison"] = comparison.table
            answers.notices += [*failures, *comparison.warnings]
        gaps = {q: differences(fit, q, ci_prob=self.ci_prob) for q in (*_CALLS, "youden")}
        answers.tables["differences"] = pd.concat(gaps, names=["quantity"])
        at = self.at_prevalence()
        return Answers(answers.blocks + at.blocks, answers.tables | at.tables, answers.notices)

    def panels(self) -> list[str]:
        return list(_CALLS)

    def finding(self, tag: str) -> str:
        parts = []
        for name in _CALLS:
            rows = by_name(self.summary(name)).iterrows()
            parts.append(
                f"{name} is {listing([f'{with_interval(r, 2)} for {k}' for k, r in rows])}"
            )
        return f"{self.if_assumed()}{tag}, {'; '.join(parts)}."

    def details(self, evidence: Evidence) -> list[Block]:
        fits, blocks = evidence.of_model("tests"), list[Block]()
        for name, title in _CALLS.items() if len(fits) > 1 else ():
            tables = {
                evidence.title(k): fit.summary(name, ci_prob=self.ci_prob)
                for k, fit in fits.items()
            }
            alike = {k: t for k, t in tables.items() if t.index.equals(self.summary(name).index)}
            blocks.append(
                figures(f"{title}, by which tests err together", "Test", alike, ratios=True)
            )
        if name_of(evidence.lead.model) == "tests" and self.cross_check(evidence)[0]:
            blocks.append(
                "The next tables are only a cross-check. They are from models made for human "
                "readers, which take each test as a rater."
            )
        return blocks

    def methods(self, evidence: Evidence) -> list[str]:
        sampled = any(fit.method == "nuts" for fit in evidence.of_model("tests").values())
        return ["The models of diagnostic tests give posterior medians."] if sampled else []

    def answer(self) -> str:
        fit, sentences = self.fit, []
        for name, does in (
            ("sensitivity", "finds {} of the diseased"),
            ("specificity", "clears {} of the healthy"),
        ):
            shares = (table := by_name(self.summary(name)))["estimate"]
            if len(table) == 1:
                sentences.append(
                    f"{brief(table.index[0], 24)} {does.format(plausibly(table.iloc[0]))}."
                )
                continue
            top, bottom = (brief(label, 24) for label in (shares.idxmax(), shares.idxmin()))
            best = does.format(percent(shares.max()))
            sentences.append(
                f"{name.capitalize()} is highest for {top}, which {best}, "
                f"and lowest for {bottom} ({percent(shares.min())})."
            )
        shares = (table := share_in_class_one(self.summary("prevalence")))["estimate"]
        ends = " to ".join(dict.fromkeys(map(percent, (shares.min(), shares.max()))))
        ends = ends if len(shares) > 1 else plausibly(table.iloc[0])
        where = ", depending on the population" if len(shares) > 1 else ""
        sentences.append(f"About {ends} of subjects are diseased{where}.")
        if len(fit.ratings.raters) > 1 and not fit.internals.is_counted:
            sentences.append(f"This assumes that {brief(self.assumption, 90)}.")
        return " ".join(sentences)

    def excuses(self) -> set[str]:
        """The user's priors may stand in for what a study of tests cannot show."""
        return {"not-identified"} if self.bound.settings.has_stated_priors else set()

    def advice(self, evidence: Evidence) -> tuple[str, str]:
        trust = next_step = ""
        if self.excuses() & {notice.code for notice in self.fit.warnings}:
            trust = "As far as you trust your priors: these tests alone cannot give the answer."
        fits, own = evidence.of_model("tests"), evidence.lead_name
        ranked = [
            k for k in fits if k in evidence.comparison.table.index and has_converged(fits[k])
        ]
        if own in ranked[1:] and evidence.comparison.difference(ranked[0], own)["distinct"]:
            next_step = (
                f'The model "{brief(ranked[0], 50)}" fits clearly better: see its figures below.'
            )
        return trust, next_step

    def cross_check(self, evidence: Evidence) -> tuple[list[str], str]:
        """The converged models of readers give each test's accuracy too."""
        views = {k: view for k, view in with_curves(evidence).items() if has_converged(view.fit)}
        if not views:
            return [], ""
        parts = []
        for name in _CALLS:
            found = [
                view.summary(name)["estimate"].droplevel("threshold") for view in views.values()
            ]
            spans = [
                " to ".join(dict.fromkeys(f"{end:.2f}" for end in (row.min(), row.max())))
                + f" for {test}"
                for test, row in pd.concat(found, axis=1).iterrows()
            ]
            parts.append(f"{name} is {listing(spans)}")
        models = "a model" if len(views) == 1 else "models"
        return list(views), (
            f"As a cross-check only, each test was also taken as a rater in {models} made for "
            f"human readers ({listing(list(views))}). There the estimated {'; '.join(parts)}."
        )

    def sections(self, evidence: Evidence) -> list[Section]:
        meaning = (
            f"{CALLS} A predictive value is the chance that a result is right. A likelihood ratio "
            "(LR) is how much a result multiplies the odds of disease. Brackets show "
            f"{100 * self.ci_prob:g}% intervals."
        )
        found = [Section("Each test", [meaning, *self.results()], "raters")]
        if check := evidence.checks[evidence.lead_name].get("patterns"):
            table = check.table.rename(columns={"expected": "estimate"}).assign(sd=0.0)
            columns = [("Observed", table["observed"].astype(int).tolist()), ("Expected", table)]
            counts = Table("", "Pattern", list(table.index), columns, digits=1, most=len(table))
            picture = Picture("Observed and expected counts", check.plot)
            blocks: list[Block] = [
                check.sentence,
                picture,
                Section("The counts", [counts], folded=True),
            ]
            found.append(Section("Observed and expected patterns of results", blocks, "patterns"))
        if self.fit.method == "nuts" and self.fit.internals.extension is None:
            text = (
                "These are the textbook figures. Where the line is much like the grey shape, the "
                "figure comes from the prior."
            )
            picture = Picture("Each prior against its posterior", partial(plot_priors, self.fit))
            found.append(Section("What the results add to the priors", [text, picture], "priors"))
        return found

    def checklist(self, evidence: Evidence) -> list[Block]:
        return [_stard(evidence, self.assumption)]


VIEW = TestsView


def _stard(evidence: Evidence, assumption: str) -> Section:
    """What STARD-BLCM asks of the analysis. Brackets mark what only the authors know."""
    fit, name, ratings = evidence.lead, evidence.lead_name, evidence.ratings
    bound, rivals = fit.internals.bound, [k for k in evidence.of_model("tests") if k != name]
    doubts = [
        n.message for n in own_warnings(fit) if n.code in ("not-identified", "similar-populations")
    ]
    missing = (
        len(ratings.subjects) * len(ratings.raters) - len(ratings) + ratings.codes.count_repeats()
    )
    checks, sampled = evidence.checks[name], fit.method == "nuts"
    points = {
        "Target condition": [
            "The latent state is whatever these tests jointly detect.",
            "[Say what that is in biological terms, and how each test's cut-off was chosen.]",
        ],
        "Model": [
            f"There are two latent classes and {fit.n_parameters} parameters. Given the true "
            f"state, {assumption}.",
            *bound.notes(),
        ],
        "Identifiability": doubts or ["The design identifies the model locally."],
        "Priors": _priors(fit),
        "Missing and indeterminate results": [
            f"{missing:,} results are missing, and are taken to be missing at random."
            if missing
            else "No result is missing.",
            *(note for note in ratings.notes if missing and "missing" in note),
        ],
        "Estimates": [
            "They are counted against the true classes, after the second stage described "
            "above. The latent class model's own are given beside them."
            if fit.internals.is_counted
            else "They are posterior medians, with equal-tailed credible intervals. Convergence "
            "was judged by R-hat and effective sample sizes, as above."
            if sampled
            else f"They are by {fit.method}, as above."
        ],
        "Sensitivity analysis": [
            f"The model was also fitted as: {'; '.join(rivals)}."
            if rivals
            else "This model was fitted in one form only.",
            *([checks["priors"].sentence] if "priors" in checks else []),
        ],
        "Cross-tabulation and fit": [
            checks["patterns"].sentence if "patterns" in checks else "See Checks."
        ],
    }
    items = [" ".join([f"{title}.", *sentences]) for title, sentences in points.items()]
    return Section("For the STARD-BLCM checklist", [Points(items), _STARD], "stard")


def _priors(fit: Fit) -> list[str]:
    if not uses_priors(fit.method):
        return ["None was used."]
    stated = fit.internals.bound.prior_notes()
    source = ["[Give their source, which must not be these data.]"] if stated else []
    flat = (
        "Unless stated, each sensitivity, specificity and prevalence has a Beta(1, 1) prior, and "
        "each covariance is uniform on its range."
    )
    return [*stated, *source, flat]
