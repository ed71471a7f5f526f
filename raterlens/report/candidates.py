"""The models worth trying on a study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from raterlens.backend.precompile import precompile
from raterlens.common.methods import uses_priors
from raterlens.common.notices import InputError, Notice, listing, require_choice
from raterlens.common.options import option
from raterlens.correction.verification import require_usable_truth
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.pair_search import rivals
from raterlens.inference.identifiability import identifiability_notice
from raterlens.models.accuracy import AccuracyModel
from raterlens.models.agreement import AgreementModel
from raterlens.models.binding.model import Model, bind, with_priors
from raterlens.models.diagnostic_tests import DiagnosticTestModel
from raterlens.models.experts import ExpertPanelModel
from raterlens.models.labels import LabelModel
from raterlens.models.layout.truth import verified_classes
from raterlens.models.priors.stated import ACCURACIES
from raterlens.models.roc import RocModel
from raterlens.models.staging import StagingModel
from raterlens.results.catalogue import MODELS

_MOST_FIXED_RATERS = 60
_MOST_CROWD_RATINGS = 20_000  # for the accuracy model, with more raters than that
_MOST_STAGES = 6
_MOST_TESTS = 20
_NEVER_SKIPPED = ExpertPanelModel, AccuracyModel, LabelModel, DiagnosticTestModel


@dataclass(frozen=True)
class Selection:
    """What the user asked for. Whatever is left empty is chosen from the design."""

    models: Sequence[str] = ()
    verdict: str | None = None
    prevalence: Sequence[float] | None = None
    raters: Sequence[str] = ()
    dependence: Sequence[str] = ()
    classes: Sequence[int] = ()
    subject_effect: str | None = None
    rater_effect: str | None = None
    covariates: Sequence[str] = ()
    experts: Sequence[str] = ()
    pair: Sequence[Sequence[str]] = ()
    shared_effect: str | None = None
    rule: Sequence[str] = ()
    accuracy_by: Mapping[str, str] | None = None
    prevalence_covariates: Sequence[str] = ()
    condition: str | None = None
    margin: float | None = None
    no_allowance: bool = False


_OF_ALL = ("models", "no_allowance")
# The options that each kind of model takes. Giving one asks for the first kind that takes it.
_OPTIONS_OF = {
    "accuracy": ("verdict", "prevalence", "prevalence_covariates", "condition", "margin"),
    "tests": ("pair", "shared_effect", "rule", "accuracy_by", "prevalence_covariates"),
    "roc": ("raters", "dependence"),
    "agreement": ("covariates", "condition"),
    "staging": ("classes", "subject_effect", "rater_effect", "covariates"),
    "experts": ("experts", "subject_effect", "rater_effect"),
    "labels": ("classes",),
}


def candidates(
    ratings: Ratings,
    selection: Selection,
    priors: Mapping[str, Any] | None = None,
    method: str = "nuts",
) -> tuple[dict[str, Model], list[Notice]]:
    """Models by name, and a note for each usual one that this design cannot identify."""
    priors = priors or {}
    models = _models(_kinds(ratings, selection, priors, method), ratings, selection, priors)
    models, notices = _with_priors(models, ratings, priors)
    for model in models.values():  # a mistyped name should not wait for the other fits
        if (
            getattr(model, "covariates", ())
            or isinstance(model, _NEVER_SKIPPED)
            or ratings.codes.truth
        ):
            require_usable_truth(bind(model, ratings))
    if ratings.ordered:  # before the checks of identifiability, which would compile in one process
        precompile("views" if selection.condition else "general", progress=False)
    models, skipped = _identified(models, ratings, selection)
    if isinstance(tests := models.get("tests"), DiagnosticTestModel):
        models = {"tests": tests, **rivals(tests, ratings), **models}
    return models, notices + skipped


def _models(
    kinds: set[str], ratings: Ratings, selection: Selection, priors: Mapping[str, Any]
) -> dict[str, Model]:
    models, allowance = dict[str, Model](), not selection.no_allowance
    if "tests" in kinds:
        models["tests"] = DiagnosticTestModel(
            pairs=selection.pair,
            shared_effect=selection.shared_effect or "none",
            rules=selection.rule,
            accuracy_by=selection.accuracy_by,
            prevalence_covariates=selection.prevalence_covariates,
            allowance=allowance,
        )
    if "accuracy" in kinds:
        models["accuracy"] = AccuracyModel(
            verdict=selection.verdict,
            prevalence=selection.prevalence,
            condition=selection.condition,
            margin=selection.margin,
            allowance=allowance,
            prevalence_covariates=selection.prevalence_covariates,
        )
    if "labels" in kinds:
        counts = _by_classes("labels", selection.classes or [None])
        models |= {
            name: LabelModel(classes=count, allowance=allowance) for name, count in counts.items()
        }
    if "roc" in kinds:
        models |= _roc_models(ratings, selection, priors)
    if "agreement" in kinds:
        models["agreement"] = AgreementModel(
            covariates=selection.covariates, condition=selection.condition
        )
    if "staging" in kinds:
        models |= _staging_models(ratings, selection)
    if "experts" in kinds:
        models["experts"] = ExpertPanelModel(
            experts=selection.experts,
            subject_effect=selection.subject_effect or "normal",
            rater_effect=selection.rater_effect or "normal",
        )
    return models


def _roc_models(
    ratings: Ratings, selection: Selection, priors: Mapping[str, Any]
) -> dict[str, Model]:
    by_name = bool(priors.keys() & set(ACCURACIES))
    free = ratings.codes.scales or (by_name and len(ratings.levels) > 2) or "rater_spread" in priors
    forms = selection.raters or ["free" if free else "shift"]
    usual = ["gaussian", "independent"]
    if not by_name:  # a certain share cannot take priors on named raters
        usual.append("finite-mixture")
    models: dict[str, Model] = {}
    for form, dependence in product(forms, selection.dependence or usual):
        name = dependence if len(forms) == 1 else f"{dependence}, {form}"
        models[name] = RocModel(raters=form, dependence=dependence)
    return models


def _staging_models(ratings: Ratings, selection: Selection) -> dict[str, Model]:
    truth, models = ratings.codes.truth, dict[str, Model]()
    known = len(truth.labels) if truth and not _suits_truth(ratings, "staging") else None
    random_raters = len(ratings.raters) > _MOST_FIXED_RATERS or selection.covariates
    for name, classes in _by_classes("staging", selection.classes or [known]).items():
        # With a subject effect, a class for each level is slow.
        binary = (classes or len(ratings.levels)) <= 2
        models[name] = StagingModel(
            classes=classes,
            subject_effect=selection.subject_effect or ("normal" if binary else "none"),
            rater_effect=selection.rater_effect or ("normal" if random_raters else "shift"),
            covariates=selection.covariates,
        )
    return models


def _by_classes(kind: str, counts: Sequence[int | None]) -> dict[str, int | None]:
    """A name for the model with each number of classes."""
    return {kind if len(counts) == 1 else f"{kind}, {count}": count for count in counts}


def _with_priors(
    models: dict[str, Model], ratings: Ratings, priors: Mapping[str, Any]
) -> tuple[dict[str, Model], list[Notice]]:
    """Give the user's priors to the candidates.

    Each model takes those of the priors that it can. Every prior must be taken by one.
    """
    result, notices, refusals, taken = {}, [], dict[str, InputError](), set()
    for name, model in models.items():
        left = []
        for key, value in priors.items():
            try:
                bind((trial := with_priors(model, {key: value})), ratings)
            except InputError as error:
                refusals.setdefault(key, error)
                left.append(key)
            else:
                model = trial
                taken.add(key)
        result[name] = model
        if left and not isinstance(model, AgreementModel):
            message = f"{name} cannot take your priors on {listing(left)}, and has its defaults."
            notices.append(Notice("priors-unused", message))
    for key in priors.keys() - taken:
        raise refusals[key]
    return result, notices


def _kinds(
    ratings: Ratings, selection: Selection, priors: Mapping[str, Any], method: str
) -> set[str]:
    for kind in selection.models:
        require_choice("models", kind, list(MODELS))
    made = [name for name, choice in vars(selection).items() if choice and name not in _OF_ALL]
    kinds = set(selection.models) or _usual_kinds(ratings, selection, method)
    for name in made:
        users = [kind for kind, applicable in _OPTIONS_OF.items() if name in applicable]
        if selection.models and not kinds & set(users):
            raise InputError(
                f"{option(name)} goes with {listing(users)}, which {option('models')} leaves out."
            )
        if not kinds & set(users):
            kinds.add(users[0])
    if selection.condition and (pooling := sorted(kinds - {"accuracy", "agreement"})):
        raise InputError(
            f"{option('condition')} goes with accuracy and agreement. {listing(pooling)} would "
            f"pool the conditions: choose one for that, with {option('where')}."
        )
    if not (selection.models or selection.condition) and _look_like_tests(ratings, priors):
        kinds.add("tests")
    return kinds


def _usual_kinds(ratings: Ratings, selection: Selection, method: str) -> set[str]:
    codes, levels, with_prior = ratings.codes, len(ratings.levels), uses_priors(method)
    if not ratings.ordered:
        return {"labels"}
    if len(ratings.raters) == 1:  # who is judged by the truth alone
        return {"tests" if levels == 2 and not selection.condition else "accuracy"}
    if selection.condition:
        suits = {"agreement": not codes.scales, "accuracy": with_prior or codes.truth}
        return {kind for kind, suitable in suits.items() if suitable}

    few = len(ratings.raters) <= _MOST_FIXED_RATERS
    suits = {
        "agreement": True,
        "roc": few,
        "staging": levels <= _MOST_STAGES and (levels > 2 or not few),
        "experts": bool(selection.experts),
    }
    kinds = {"roc"} if codes.scales else {kind for kind, suitable in suits.items() if suitable}
    if codes.truth and not selection.classes:  # the truth says how many classes there are
        kinds -= {kind for kind in ("roc", "staging") if not _suits_truth(ratings, kind)}
        if kinds <= {"agreement"}:
            kinds.add("staging")
    affordable = few or len(ratings) <= _MOST_CROWD_RATINGS
    if affordable and with_prior and _suits_truth(ratings, "roc"):
        kinds.add("accuracy")
    return kinds


def _look_like_tests(ratings: Ratings, priors: Mapping[str, Any]) -> bool:
    """A few binary raters, with the populations or the priors by which tests are identified."""
    binary = len(ratings.levels) == 2 and ratings.ordered and len(ratings.raters) <= _MOST_TESTS
    return binary and bool(ratings.codes.population or priors.keys() & {"prevalence", *ACCURACIES})


def _suits_truth(ratings: Ratings, kind: str) -> bool:
    try:
        verified_classes(ratings, 2 if kind == "roc" else len(ratings.levels))
    except InputError:
        return False
    return True


def _identified(
    models: dict[str, Model], ratings: Ratings, selection: Selection
) -> tuple[dict[str, Model], list[Notice]]:
    """Drop the candidates that this design cannot identify.

    Those asked for by name stay, and so does the simplest: their fits give the warning.
    """
    kept, notices = {}, []
    for name, model in models.items():
        if isinstance(model, RocModel):
            optional = not selection.dependence and model.dependence != "independent"
        else:
            optional = not (
                selection.models or selection.classes or isinstance(model, _NEVER_SKIPPED)
            )
        if optional and _unidentified(model, ratings):
            message = f"{name} was not tried, because this design cannot identify it."
            notices.append(Notice("candidate-skipped", message))
        else:
            kept[name] = model
    return kept, notices


def _unidentified(model: Model, ratings: Ratings) -> bool:
    try:
        return identifiability_notice(bind(model, ratings)) is not None
    except InputError:  # the fit will say why
        return False
