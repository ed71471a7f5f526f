"""The models worth trying on a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from raterlens.data.notices import InputError, Notice, listing, require_choice
from raterlens.data.ratings import Ratings
from raterlens.inference.identifiability import identifiability_notice
from raterlens.models.agreement import AgreementModel
from raterlens.models.catalogue import MODELS
from raterlens.models.experts import ExpertPanelModel
from raterlens.models.model import Model
from raterlens.models.roc import RocModel
from raterlens.models.staging import StagingModel

_USUAL_DEPENDENCES = ("gaussian", "independent", "finite-mixture")
_MOST_FIXED_RATERS = 60
_MOST_STAGES = 6


@dataclass(frozen=True)
class Wishes:
    """What the user asked for. Whatever is left empty is chosen from the design."""

    models: Sequence[str] = ()
    raters: Sequence[str] = ()
    dependence: Sequence[str] = ()
    classes: Sequence[int] = ()
    subject_effect: str | None = None
    rater_effect: str | None = None
    covariates: Sequence[str] = ()
    experts: Sequence[str] = ()


# The wishes that each kind of model heeds. Making one asks for the first kind that heeds it.
_HEEDS = {
    "roc": ("raters", "dependence"),
    "agreement": ("covariates",),
    "staging": ("classes", "subject_effect", "rater_effect", "covariates"),
    "experts": ("experts", "subject_effect", "rater_effect"),
}


def candidates(ratings: Ratings, wishes: Wishes) -> tuple[dict[str, Model], list[Notice]]:
    """Models by name, and a note for each usual one that this design cannot identify."""
    kinds, many = _kinds(ratings, wishes), len(ratings.raters) > _MOST_FIXED_RATERS
    models: dict[str, Model] = {}
    if "roc" in kinds:
        forms = wishes.raters or ("shift",)
        for form, dependence in product(forms, wishes.dependence or _USUAL_DEPENDENCES):
            name = dependence if len(forms) == 1 else f"{dependence}, {form}"
            models[name] = RocModel(raters=form, dependence=dependence)
    if "agreement" in kinds:
        models["agreement"] = AgreementModel(covariates=wishes.covariates)
    for classes in (wishes.classes or (None,)) if "staging" in kinds else ():
        # With a subject effect, a class for each level takes minutes and seldom converges.
        binary = (classes or len(ratings.levels)) <= 2
        models["staging" if len(wishes.classes) < 2 else f"staging, {classes}"] = StagingModel(
            classes=classes,
            subject_effect=wishes.subject_effect or ("normal" if binary else "none"),
            rater_effect=wishes.rater_effect
            or ("normal" if many or wishes.covariates else "shift"),
            covariates=wishes.covariates,
        )
    if "experts" in kinds:
        models["experts"] = ExpertPanelModel(
            experts=wishes.experts,
            subject_effect=wishes.subject_effect or "normal",
            rater_effect=wishes.rater_effect or "normal",
        )
    for model in models.values():  # a slip in a name should not wait for the other fits
        if getattr(model, "covariates", ()) or isinstance(model, ExpertPanelModel):
            model._bind(ratings)
    return _identified(models, ratings, wishes)


def _kinds(ratings: Ratings, wishes: Wishes) -> set[str]:
    for kind in wishes.models:
        require_choice("--models", kind, list(MODELS))
    made = [name for name, wish in vars(wishes).items() if wish and name != "models"]
    kinds = set(wishes.models)
    if not kinds:
        few, levels = len(ratings.raters) <= _MOST_FIXED_RATERS, len(ratings.levels)
        kinds = {"agreement"} | ({"roc"} if few else set())
        kinds |= {"staging"} if levels <= _MOST_STAGES and (levels > 2 or not few) else set()
        kinds |= {"experts"} if wishes.experts else set()
    for name in made:
        heeding = [kind for kind, heeded in _HEEDS.items() if name in heeded]
        if wishes.models and not kinds & set(heeding):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} goes with {listing(heeding)}, which --models leaves out.")
        kinds |= set() if kinds & set(heeding) else {heeding[0]}
    return kinds


def _identified(
    models: dict[str, Model], ratings: Ratings, wishes: Wishes
) -> tuple[dict[str, Model], list[Notice]]:
    """Those asked for by name stay, and so does the simplest: their fits give the warning."""
    kept, notices = {}, []
    for name, model in models.items():
        if isinstance(model, RocModel):
            optional = not wishes.dependence and model.dependence != "independent"
        else:
            optional = not (wishes.models or wishes.classes or isinstance(model, ExpertPanelModel))
        if optional and _unidentified(model, ratings):
            message = f"{name} was not tried, because this design cannot identify it."
            notices.append(Notice("candidate-skipped", message))
        else:
            kept[name] = model
    return kept, notices


def _unidentified(model: Model, ratings: Ratings) -> bool:
    try:
        return identifiability_notice(model._bind(ratings)) is not None
    except InputError:  # the fit will say why
        return False
