"""How the accuracy model is fitted: its settings, its starts, and what it warns of."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit, softmax

from raterlens.common.arrays import BoolArray, IntArray, Values
from raterlens.common.notices import InputError, Notice, listing
from raterlens.common.options import option
from raterlens.data.concordance import backward_raters, concordance, turned
from raterlens.data.markers import ranked_markers
from raterlens.data.ratings import Ratings
from raterlens.data.rearranging import with_codes
from raterlens.data.record import level_uses, scales_by_rater
from raterlens.models.accuracy.quantities import verdict_cutpoints
from raterlens.models.accuracy.severity import BANDS, READERS_OWN
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.evidence import directions, relative_severity
from raterlens.models.core.functions import Result, Settings
from raterlens.models.core.layout import has_read
from raterlens.models.core.simulating import (
    given_strata,
    require_known,
    require_rules,
    shaped_parameter,
    with_both_shares,
)
from raterlens.models.core.structure import Structure
from raterlens.models.parts.checks import (
    class_design_notices,
    is_named,
    prevalence_notices,
    separation_notices,
)
from raterlens.models.parts.classes import (
    at_means_note,
    class_notes,
    class_settings,
    stated_prior_notes,
    with_dependence,
)
from raterlens.models.parts.conditions import condition_notices
from raterlens.models.parts.curves import curves_in_words
from raterlens.models.parts.layout import (
    ClassLayout,
    Form,
    last_cutpoints,
    lay_out_classes,
    level_scores,
    past_last_cutpoint,
)
from raterlens.models.parts.matrices import chances_between
from raterlens.models.parts.prevalence import NEUTRAL, fixed_prevalence
from raterlens.models.parts.truth import verified_classes

_NEGLIGIBLE = 0.1  # a correlation
_ONE_IN_A_HUNDRED = 2.33  # standard errors

_DOUBTFUL, _PLAIN = 1.5, 3.0  # likewise, of ratings that run against the truth
_GIVEN = ("prevalence", "class_share", "sd_ratio", "loading", "cutpoints")
_CLASSES = ("healthy", "diseased")  # which a pair may name for the model of tests
_LEAST_FOR_ML = 10  # verified subjects in each class


def examine(model: Any, ratings: Ratings, structure: Structure) -> Ratings:
    """Mark who runs backwards, and then whose ratings err together."""
    if not ratings.ordered:  # which the model refuses
        return ratings
    backward, paired = backward_raters(ratings), _paired(model, ratings)
    with_truth = _following_truth(turned(ratings, backward), verified_classes(ratings, 2))
    if 2 * backward.sum() == len(backward) and abs(with_truth) < _DOUBTFUL:
        if not _plainly_backward(ratings, backward).any():
            return with_dependence(model, ratings, structure, paired)
        raise InputError(
            f"Rater {_names(ratings, backward)} rates low where {_names(ratings, ~backward)} rates "
            "high, and the ratings cannot tell which runs backwards. Reverse that one's scale, "
            f"as with {_reversing(ratings, int(backward.argmax()))}."
        )
    backward ^= with_truth < (-_DOUBTFUL if backward.mean() == 0.5 else -_PLAIN)
    names = tuple(ratings.raters[j] for j in np.flatnonzero(backward))
    return with_dependence(model, with_codes(ratings, backward=names), structure, paired)


def _paired(model: Any, ratings: Ratings) -> list[tuple[int, ...]]:
    """The groups of raters who are named as erring together. Pairs that share a rater are one."""
    group, spellings = np.arange(len(ratings.raters)), [name.casefold() for name in ratings.raters]
    for pair in model.pairs:
        names = [name for name in pair if name in ratings.raters or name not in _CLASSES]
        places = {
            (ratings.raters.index(name) if name in ratings.raters else spellings.index(folded))
            for name in names
            if (folded := name.casefold()) in spellings
        }
        if len(places) < max(len(names), 2):
            raise InputError(
                f"The pair {listing(pair)} must name two or more different raters, among "
                f"{listing(ratings.raters, 30)}."
            )
        group[np.isin(group, group[list(places)])] = group[list(places)].min()
    return [
        tuple(np.flatnonzero(group == j).tolist()) for j in np.flatnonzero(np.bincount(group) > 1)
    ]


def lay_out(model: Any, ratings: Ratings, structure: Structure, refinement: int) -> ClassLayout:
    verdict_cutpoints(ratings, model.verdict)  # a mistyped level should waste no fit
    form = Form(classes=2, subjects="normal", raters="free")
    study = lay_out_classes(ratings, model.priors, form, structure, refinement)
    bands = {"band": tuple(map(str, range(BANDS)))} if ranked_markers(ratings) else {}
    return replace(study, coords=study.coords | bands)


def settings(bound: BoundModel[ClassLayout]) -> Settings:
    study, always = bound.study, np.array(True)
    idle = dict.fromkeys(("log_typical_loading", "group_loading"), always)
    idle["logit_prevalence"] = np.isfinite(fixed_prevalence(study))
    if "band" in study.coords:
        idle["level_use"] = np.arange(BANDS - 1) > last_cutpoints(bound.ratings)
    elif bound.ratings.codes.scales:
        idle["level_use"] = past_last_cutpoint(bound.ratings)
    if study.by_condition and not _is_complete(bound):
        idle |= dict.fromkeys((*READERS_OWN, "loading_change", "use_change"), always)
    aucs = {"mean_auc": 0.03, "mean_auc_difference": 0.02} if study.by_condition else {"auc": 0.03}
    return replace(
        class_settings(bound, {"prevalence": 0.05} | aucs),
        has_ridges=not study.by_condition,
        rests_on_priors=True,
        has_stated_priors=bool(bound.model.priors or bound.model.prevalence),
        has_second_stage=True,
        idle=idle,
    )


def _is_complete(bound: BoundModel) -> bool:
    """Whether the ratings bear on every reader's every level under every condition."""
    read = has_read(bound.ratings, bound.study.structure)
    return bool(read.all()) and not bound.ratings.codes.scales


def in_words(answers: Values) -> str:
    return curves_in_words(answers if "auc" in answers else answers | {"auc": answers["mean_auc"]})


def random_start(bound: BoundModel, rng: np.random.Generator, for_chain: bool) -> Values:
    shape = bound.study.shape("rater", "level")
    use = level_uses(bound.ratings) + rng.uniform(0.3, 1, shape)
    use /= use.sum(axis=1, keepdims=True)
    rate = (use * level_scores(bound.ratings)).sum(axis=1).mean()
    return _point(
        bound,
        logit(rate) + rng.normal(0, 0.5, bound.study.shape(*bound.dims["prevalence"][:-1])),
        rng.normal(0, 0.5),
        rng.normal(0.2, 0.2),
        rng.uniform(1, 2) * rng.uniform(0.8, 1.25, shape[0]),
        use,
    )


def generic_point(bound: BoundModel, rng: np.random.Generator) -> Values:
    raters, levels = bound.study.shape("rater", "level")
    prevalence = rng.uniform(-1, 1, bound.study.shape(*bound.dims["prevalence"][:-1]))
    use = rng.dirichlet(np.full(levels, 8), raters)
    return _point(bound, prevalence, 1.2, 0.4, rng.uniform(1.2, 2.5, raters), use)


def check_parameters(
    bound: BoundModel, parameters: Mapping[str, Any], rng: np.random.Generator
) -> Values:
    require_known(bound, parameters)
    names = (*_GIVEN, "view_share") if bound.study.by_condition else _GIVEN
    parameters = {"sd_ratio": 1, **with_both_shares(bound, parameters)}
    given = {name: shaped_parameter(bound, parameters, name) for name in names}
    require_rules(given)
    scores = given["cutpoints"] / np.hypot(1, given["loading"])[..., None]
    values = _point(
        bound,
        logit(given["prevalence"][..., 1].clip(1e-9, 1 - 1e-9)),
        logit(given["class_share"]),
        np.log(given["sd_ratio"]),
        abs(given["loading"]),
        chances_between(scores),
    )
    if bound.study.by_condition:
        values["logit_view_share"] = logit(given["view_share"])
    values = bound.graph.with_derived(values | given_strata(bound, parameters, rng))
    return values | {name: given[name] for name in ("loading", "cutpoints")}


def _point(
    bound: BoundModel, prevalence: Any, share: Any, ratio: Any, loading: Any, use: Any
) -> Values:
    """All the parameters, from the prevalence and class share in logits and the log sd ratio."""
    known = NEUTRAL | _free_values(share, ratio, loading, use)
    known["logit_prevalence"] = prevalence
    if "band" in bound.coords:  # the levels are then used as they were in the study
        known = {name: value for name, value in known.items() if "use" not in name}
        known["level_use"] = 1 / BANDS
    free = {p.name: np.zeros(p.shape) + known.get(p.name, 0) for p in bound.space.parameters}
    return bound.graph.with_derived(free)


def _free_values(share: Any, ratio: Any, loading: Any, use: Any) -> Values:
    """The block's free parameters. Figures by condition become means, and changes from those."""
    changes = {}
    if np.ndim(share):
        loadings, uses = np.log(loading), np.log(use.clip(1e-12))
        uses -= uses.mean(axis=-1, keepdims=True)
        changes = {"share_change": share - share.mean(), "ratio_change": ratio - ratio.mean()}
        for name, logs in (("loading_change", loadings), ("use_change", uses)):
            change = logs - logs.mean(axis=0)
            changes[name] = change.mean(axis=1)
            changes[f"reader_{name}"] = change - change.mean(axis=1, keepdims=True)
        share, ratio = share.mean(), ratio.mean()
        loading, use = np.exp(loadings.mean(axis=0)), softmax(uses.mean(axis=0), axis=-1)
    return changes | {
        "logit_share": share,
        "log_ratio": ratio,
        "log_loading": np.log(loading),
        "log_typical_loading": np.log(loading).mean(),
        "level_use": use,
    }


def design_notices(bound: BoundModel, method: str) -> list[Notice]:
    if method in ("ml", "mcem") and bound.study.by_condition and not _is_complete(bound):
        raise InputError(
            f"{option('method', method)} uses no prior, and some readers lack a condition or a "
            f"level, so their changes must be pooled. Use {option('method', 'nuts')}, or map."
        )
    counts = np.bincount(bound.study.verified + 1, minlength=3)[1:]
    if method in ("ml", "mcem") and counts.min() < _LEAST_FOR_ML:
        raise InputError(
            f"{option('method', method)} uses no prior, and here only the priors say how well "
            "the severity that raters see follows the true state. Without them that takes "
            f"{_LEAST_FOR_ML} verified subjects of each class ({option('truth')}), and there "
            f"are {counts[0]} and {counts[1]}. Use {option('method', 'nuts')}, or map."
        )
    notices = class_design_notices(bound, method)
    notices += _rater_notices(bound.ratings, all(n.code != "no-agreement" for n in notices))
    notices += _truth_notices(bound.ratings, bound.study.verified)
    notices += condition_notices(bound.study) if bound.study.by_condition else []
    if bound.study.by_condition and bound.study.has_few_verified:
        message = (
            "With so little truth, these differences show where readers agree more, which need not "
            "be where they are right more. Readers may agree on a condition's artefacts. So no "
            "chance of being no worse is given. Before you choose a condition, verify subjects, "
            f"and give them with {option('truth')}."
        )
        notices.append(Notice("agreement-not-accuracy", message))
    return notices


def result_notices(bound: BoundModel, result: Result) -> list[Notice]:
    return prevalence_notices(bound, result) + separation_notices(bound, result)


def notes(bound: BoundModel) -> list[str]:
    same_state = (
        f'Whatever the "{bound.study.structure.condition}", a subject has the same true state. '
        "One way of reading is taken not to sway another."
    )
    paired = [
        f"{listing(names)} err together, with a correlation of {correlation:.2f}, so they count "
        "for less."
        for names, correlation in bound.ratings.codes.dependence
        if len(names) > 1 and is_named(bound.model, names)
    ]
    return class_notes(bound) + paired + ([same_state] if bound.study.by_condition else [])


def prior_notes(bound: BoundModel) -> list[str]:
    notes = stated_prior_notes(bound.study.priors, 2)
    if ends := bound.model.prevalence:
        where = " in each population" if "population" in bound.coords else ""
        notes.append(f"You were 95% sure of a prevalence of {ends[0]:g} to {ends[1]:g}{where}.")
    if bound.study.structure.prevalence.names and (
        ends or bound.study.priors.unfixed("prevalence")
    ):
        notes.append(at_means_note("The prevalence in your prior"))
    return notes


def _rater_notices(ratings: Ratings, agreeing: bool) -> list[Notice]:
    """Name the raters who run backwards, and those who tell us nothing."""
    notices, backward = [], directions(ratings) < 0
    if (plain := _plainly_backward(ratings, backward ^ (backward.mean() > 0.5))).any():
        message = (
            f"Rater {_names(ratings, plain)} runs backwards, rating low where the others rate "
            "high, and so has an AUC on the other side of 0.5. If the scale is merely reversed, "
            f"give {_reversing(ratings, int(plain.argmax()))}."
        )
        notices.append(Notice("reversed-rater", message))
    if not agreeing:
        return notices
    correlation, sizes = followed = concordance(turned(ratings, backward))
    unrelated = correlation < np.maximum(_NEGLIGIBLE, _ONE_IN_A_HUNDRED / np.sqrt(sizes.clip(1)))
    rest = (
        np.average(correlation[~unrelated], weights=sizes[~unrelated]) if not unrelated.all() else 0
    )
    if (guessing := unrelated & followed.is_significant(rest - correlation)).any():
        message = (
            f"Rater {_names(ratings, guessing)} tells us almost nothing: the ratings are unrelated "
            "to the other raters'. Check for guessing, a different task, or rows out of step."
        )
        notices.append(Notice("uninformative-rater", message))
    return notices


def _plainly_backward(ratings: Ratings, backward: BoolArray) -> BoolArray:
    """Those of the `backward` raters who are so beyond doubt."""
    followed = concordance(turned(ratings, backward))
    plain = followed.is_significant(followed.correlation) & (followed.correlation > _NEGLIGIBLE)
    return backward & plain


def _reversing(ratings: Ratings, rater: int) -> str:
    if marker := ranked_markers(ratings).get(rater):
        return (
            f"its name no longer in {option('falling')}"
            if marker.falling
            else option("falling", [marker.rater])
        )
    return option("rater_levels", {ratings.raters[rater]: scales_by_rater(ratings)[rater][::-1]})


def _following_truth(ratings: Ratings, verified: IntArray) -> float:
    """The correlation of the verified subjects' ratings with their class, in standard errors."""
    severity, truth = relative_severity(ratings)[verified >= 0], verified[verified >= 0]
    if not len(truth) or not np.ptp(truth) or not np.ptp(severity):
        return 0.0
    return float(np.corrcoef(severity, truth)[0, 1] * np.sqrt(len(truth)))


def _truth_notices(ratings: Ratings, verified: IntArray) -> list[Notice]:
    """Warn if the subjects verified as diseased have the lower ratings."""
    backward = directions(ratings) < 0
    if backward.mean() > 0.5:
        consequence = "so the AUCs are under 0.5. If that is not meant"
    elif _following_truth(turned(ratings, backward), verified) < -_DOUBTFUL:
        consequence = "which may be chance. If it is not"
    else:
        return []
    message = (
        f"The subjects verified as class 1 have the lower ratings, {consequence}, reverse "
        f"{option('truth_levels')} or {option('levels')}."
    )
    return [Notice("classes-reversed", message)]


def _names(ratings: Ratings, chosen: BoolArray) -> str:
    return listing([ratings.raters[j] for j in np.flatnonzero(chosen)], 5)
