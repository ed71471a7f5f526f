"""A methods paragraph for a paper, and the means to repeat the analysis."""

import numpy as np
import pymc as pm
from pymc.logprob.abstract import MeasurableOp
from pymc.printing import str_for_dist
from pytensor.compile import Mode
from pytensor.graph.traversal import ancestors

from raterlens.common.arrays import FloatArray, Tensor
from raterlens.common.notices import counted, listing
from raterlens.common.options import uses_priors
from raterlens.data.record import size_in_words, trait_sentences
from raterlens.models.core.model import in_plain_words
from raterlens.report import wording
from raterlens.report.blocks import Block, Code, Points, Section, of_rows
from raterlens.report.evidence import Evidence
from raterlens.report.views.view import view_of
from raterlens.results.estimates import Request, sample_shape
from raterlens.results.fit import Fit, has_converged

_REFERENCES = {
    "Vehtari, Gelman and Gabry 2017": "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian "
    "model evaluation using leave-one-out cross-validation and WAIC. Statistics and Computing 27, "
    "1413-1432.",
    "Kallioinen et al. 2024": "Kallioinen N, Paananen T, Bürkner PC, Vehtari A (2024). Detecting "
    "and diagnosing prior and likelihood sensitivity with power-scaling. Statistics and Computing "
    "34, 57.",
}
_PACKAGES = {"pymc": "PyMC", "arviz": "ArviZ", "numpy": "NumPy", "scipy": "SciPy"}

# By the name of PyMC's Op: the words, with a place for each of the distribution's parameters.
_FAMILIES = {
    "dirichlet": "Dirichlet({0})",
    "beta": "Beta({0}, {1})",
    "halfnormal": "half-normal({1})",
    "normal": "normal({0}, {1})",
    "t": "Student-t({0} degrees of freedom; {1}, {2})",
    "gamma": "Gamma(shape {0}, scale {1})",
    "exponential": "exponential(mean {0})",
    "PooledScales": "half-normal({0}) for their geometric mean, with normal(0, {1}) deviations of "
    "each class's log",
    "ZeroSumNormal": "normal(0, {0})",
    "PooledDirichlet": "Dirichlet({0}) for the typical rater, with normal(0, {1}) deviations of "
    "each rater's logs",
}


def methods_section(evidence: Evidence, command: str | None) -> Section:
    paragraph = " ".join(
        [_models(evidence), _estimation(evidence), _assessment(evidence), _software(evidence)]
    )
    fits = evidence.fits
    rows = [[name, in_plain_words(fit.model), _effort(fit)] for name, fit in fits.items()]
    blocks: list[Block] = [of_rows("Models", ["Name", "Options", "Fit"], rows)]
    with_prior = {name: fit for name, fit in fits.items() if uses_priors(fit.method)}
    if priors := _priors(with_prior):
        blocks.append(of_rows("Priors", ["Parameter", "Prior", "In"], priors))
    blocks += dict.fromkeys(
        note for fit in with_prior.values() for note in fit.internals.bound.prior_notes()
    )
    cited = [view_of(fit).reference for fit in evidence.leaders().values()]
    cited += [text for key, text in _REFERENCES.items() if key in paragraph]
    parts: dict[str, list[Block]] = {
        "Models and priors": blocks,
        "References": [Points([*filter(None, cited)])],
        "To repeat this analysis": [Code(command or _script(evidence))],
    }
    folded = [Section(title, part, folded=True) for title, part in parts.items()]
    checklist = view_of(evidence.lead, evidence.ci_prob).checklist(evidence)
    return Section("Methods", [paragraph, *checklist, *folded], "methods")


def _models(evidence: Evidence) -> str:
    lead, ratings = view_of(evidence.lead), evidence.ratings
    text = f"We analysed {size_in_words(ratings, *lead.nouns)}, using {lead.described}."
    if evidence.lead.internals.is_counted:
        text += (
            " A second stage led from that model's classes to the true ones: a multinomial "
            "regression with priors learned from studies of known truth, updated only by verified "
            "subjects. Its figures are counts, with each unverified subject's class imputed, and "
            "their intervals include a Bayesian bootstrap of the subjects."
        )
    elif lead.assumption:
        text += f" The main results assume that {lead.assumption}."
    described = [view_of(fit) for fit in evidence.leaders().values()]
    if others := [other.described for other in described if other.family != lead.family]:
        text += f" In secondary analyses we used {'; '.join(others)}."
    text = " ".join(
        [text, *(sentence for view in described for sentence in view.methods(evidence))]
    )
    if extended := [k for k, fit in evidence.fits.items() if fit.internals.extension is not None]:
        text += (
            f" We extended {listing(extended)} in PyMC. [Say here what was added, with its priors, "
            "and how it was sampled.]"
        )
    if evidence.lead.internals.bound.ratings.codes.dependence:
        text += " Ratings that erred together were weighted by the inverse of their design effect."
    text = " ".join([text, *trait_sentences(ratings)])
    return f"{text} Each subject's class and effect were integrated out of the likelihood."


def _estimation(evidence: Evidence) -> str:
    fits = list(evidence.fits.values())
    methods = dict.fromkeys(map(_estimator, fits))
    kinds = dict.fromkeys(filter(None, map(wording.interval_kind, fits)))
    first = "The first stage's estimates" if evidence.lead.internals.is_counted else "Estimates"
    text = f"{first} are {' or '.join(methods)}"
    text += f", with {100 * evidence.ci_prob:g}% {' or '.join(kinds)} intervals." if kinds else "."
    if any(uses_priors(fit.method) for fit in fits):
        text += " The priors are those tabulated below."
    failed = [name for name, fit in evidence.fits.items() if not has_converged(fit)]
    if failed:
        text += f" The fit did not converge for {listing(failed)}."
    if sampled := [fit.convergence for fit in fits if fit.method == "nuts" and has_converged(fit)]:
        text += (
            f" Over all reported quantities{(' of the other models' if failed else '')} the "
            f"largest R-hat was {max(c['max_rhat'] for c in sampled):.3f} and the smallest "
            f"effective sample size {min(c['min_ess'] for c in sampled):,.0f}"
            f"{_divergences([c['divergences'] for c in sampled])}."
        )
    return text


def _estimator(fit: Fit) -> str:
    bound = fit.internals.bound
    if fit.internals.extension is not None:  # the user sampled it, and is asked to say how
        return "posterior means"
    if fit.method == "nuts":
        return "posterior means, sampled by the No-U-Turn sampler"
    if fit.method == "mcem":  # the E-step is exact unless raters are random
        exact = bound.em or not bound.space.n_effects
        return f"maximum-likelihood estimates by {'EM' if exact else 'Monte-Carlo EM'}"
    # With random raters a fit keeps only its best optima, so their starts cannot be counted.
    one_start = fit.internals.request.starts == 1 or (
        not bound.space.n_effects and sum(mode.starts for mode in fit.internals.modes) == 1
    )
    what = (
        "posterior modes in logits and logs"
        if fit.method == "map"
        else "maximum-likelihood estimates"
    )
    return f"{what}, searched for from {'one start' if one_start else 'several starts'}"


def _divergences(counts: list[int | None]) -> str:
    """The end of the sentence on convergence. A count is None if it was not recorded."""
    known = [count for count in counts if count is not None]
    if not known:
        return ". Divergent transitions were not recorded"
    total = f", with {counted(sum(known), 'divergent transition')}"
    if unknown := len(counts) - len(known):
        total += f"; they were not recorded for {counted(unknown, 'model')}"
    return total


def _assessment(evidence: Evidence) -> str:
    text = (
        "Fit was checked against studies simulated from each model, with flags at a false "
        "discovery rate of 5%."
    )
    if len(evidence.comparison.table) > 1:
        text += (
            " Models were compared by WAIC and by Pareto-smoothed leave-one-out "
            "cross-validation, leaving out one subject at a time (Vehtari, Gelman "
            "and Gabry 2017)."
            if evidence.comparison.criterion == "loo"
            else " Models were compared by AIC and BIC."
        )
        if any(fit.ratings.codes.cluster for fit in evidence.fits.values()):
            if evidence.comparison.criterion == "loo":
                text += " The rest of that subject's cluster was not left out."
            text += " The standard errors of the differences allow for the clusters."
    if any("priors" in checks for checks in evidence.checks.values()):
        text += " Sensitivity to the priors was assessed by power-scaling (Kallioinen et al. 2024)."
    return text


def _software(evidence: Evidence) -> str:
    fits = evidence.fits.values()
    used = dict.fromkeys(
        f"{_PACKAGES.get(name, name)} {number}"
        for f in fits
        for name, number in f.internals.versions.items()
    )
    seeds = dict.fromkeys(str(fit.seed) for fit in fits if fit.internals.extension is None)
    seeded = f", with seed {' or '.join(seeds)}" if seeds else ""
    return f"The software was {listing(list(used), 99)}{seeded}."


def _effort(fit: Fit) -> str:
    if fit.method != "nuts":
        return (
            f"{fit.method}; log-likelihood {fit.log_likelihood:.2f}; {fit.n_parameters} parameters"
        )
    chains, draws = sample_shape(fit.internals.estimates.sample())
    return f"{counted(chains, 'chain')} of {draws:,}; R-hat {fit.convergence['max_rhat']:.3f}"


def _priors(fits: dict[str, Fit]) -> list[list[str]]:
    users: dict[tuple[str, str], list[str]] = {}
    for name, fit in fits.items():
        bound = fit.internals.bound
        for p in bound.graph.parameters:
            texts = _describe_prior(p)
            if len(texts) > 1:
                labels = bound.coords[dim := bound.dims[p.name][0]]
                texts = [f"{dim} {k}: {text}" for k, text in zip(labels, texts, strict=True)]
            users.setdefault((p.name.replace("_", " "), "; ".join(texts)), []).append(name)
    return [[*key, listing(names)] for key, names in sorted(users.items())]


def _script(evidence: Evidence) -> str:
    lines = [
        "import raterlens as rl",
        "",
        "ratings = ...  # read as described under The data",
        "fits = {",
    ]
    for name, fit in evidence.fits.items():
        if fit.internals.extension is not None:
            call = f"rl.from_trace(rl.{fit.model!r}, ratings, ...)"
            lines.append(f"    {name!r}: {call},  # with the trace of your extended model")
            continue
        usual = Request(fit.method, seed=-1).options()
        options = "".join(
            f", {k}={v!r}" for k, v in fit.internals.request.options().items() if v != usual[k]
        )
        lines.append(f"    {name!r}: rl.fit(rl.{fit.model!r}, ratings, {fit.method!r}{options}),")
    refit = ", refit=True" if evidence.refit else ""
    lines += ["}", f'rl.write_report(fits, "report.html", ci_prob={evidence.ci_prob}{refit})']
    return "\n".join(lines)


def _describe_prior(variable: Tensor) -> list[str]:
    """Such as "Beta(2, 2)", for each entry of the first axis; just one if they are all alike."""
    op = variable.owner.op
    if op.name not in _FAMILIES:
        return [str_for_dist(variable, include_params=True)]
    parameters = list(op.dist_params(variable.owner))
    values: list[FloatArray] = pm.draw(parameters, mode=Mode("py", optimizer=None))
    # Each parameter as a text for each independent row or entry of the variable.
    texts = [
        np.vectorize(_numbers, signature="(k)->()", otypes=[object])(v if core else v[..., None])
        for v, core in zip(map(np.asarray, values), op.ndims_params, strict=True)
    ]
    for i, parameter in enumerate(parameters):
        if parents := _random_parents(parameter):
            texts[i] = f"a function of {' and '.join(parents)}"
    entries = np.atleast_1d(np.frompyfunc(_FAMILIES[op.name].format, len(texts), 1)(*texts))
    names = [" or ".join(dict.fromkeys(np.ravel(block))) for block in entries]
    return names if len(set(names)) > 1 else names[:1]


def _random_parents(parameter: Tensor) -> list[str]:
    random = [v for v in ancestors([parameter]) if v.owner and isinstance(v.owner.op, MeasurableOp)]
    return sorted(v.name.replace("_", " ") for v in random if v.name)


def _numbers(row: FloatArray) -> str:
    return ", ".join(f"{x:.3g}" for x in row)
