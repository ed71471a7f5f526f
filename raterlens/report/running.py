"""Fit the candidates one after another, and check each while the next is sampled.

None is lost to another's failure or to an interruption. Sampling runs outside Python, and the
checks mostly in it, so together they keep more cores busy.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from raterlens.common.destinations import make_folder
from raterlens.common.interrupts import raise_if_interrupted
from raterlens.common.notices import InputError, Notice, RaterlensWarning, error_message
from raterlens.common.progress import tell
from raterlens.common.workers import in_background
from raterlens.data.ratings import Ratings
from raterlens.diagnostics.checks.predictive import Checks, check
from raterlens.diagnostics.criteria import pointwise_log_likelihoods
from raterlens.inference import fitting
from raterlens.models.core.model import Model, bind
from raterlens.results import packing, storage
from raterlens.results.fit import Fit, load
from raterlens.results.internals import package_versions


def fit_each(
    models: Mapping[str, Model],
    ratings: Ratings,
    options: Mapping[str, Any],
    folder: Path | None,
    progress: bool,
    before_each: Callable[[Mapping[str, Fit]], None] = lambda finished: None,
) -> tuple[dict[str, Fit], list[Notice]]:
    """Fit each model in turn, noting any that fails.

    `options` are those of `fit`. Each fit is kept in `folder`, and reused if it is there.
    `before_each` is given the finished fits before another is made.
    """
    fitting.make_request(**options)  # a mistake in them should fail the run, and not each model
    if folder:
        make_folder(folder)
    fits, notices, causes = dict[str, Fit](), [], []
    for number, (name, model) in enumerate(models.items(), 1):
        path = folder and folder / f"{re.sub(r'\W+', '-', name)}.nc"
        own = _suited(model, ratings, options)
        request = fitting.make_request(**own)
        earlier = path and _earlier(path, model, ratings)
        if earlier and earlier.internals.request == request:
            tell(f"Model {number} of {len(models)}, {name}: taken from {path}", progress)
            fits[name] = earlier
            continue
        tell(f"Model {number} of {len(models)}, {name}", progress)
        before_each(fits)
        try:
            with warnings.catch_warnings(action="ignore", category=RaterlensWarning):
                fits[name] = fitting.fit(model, ratings, **own, progress=progress)
            if path:
                storage.save(fits[name], path, compact=True)
        except Exception as error:
            raise_if_interrupted(error)
            step = "saved" if name in fits else "fitted"
            causes.append(error_message(error))
            notices.append(
                Notice("candidate-failed", f"{name} could not be {step}. {error_message(error)}")
            )
    if not fits:
        raise InputError("\n".join(["No model could be fitted.", *dict.fromkeys(causes)]))
    return fits, notices


def _suited(model: Model, ratings: Ratings, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """A crowd's labels are too many to sample, unless the user set the length of the chains."""
    if (
        ratings.ordered
        or options.get("method", "nuts") != "nuts"
        or options.get("draws")
        or options.get("chains")
    ):
        return options
    return {**options, "method": bind(model, ratings).settings.default_method}


def _earlier(path: Path, model: Model, ratings: Ratings) -> Fit | None:
    """The saved fit, if the same software made it of the same model and the very same rows."""
    with suppress(InputError):
        fit = load(path)
        (labels, codes), (own_labels, own_codes) = packing.pack(fit.ratings), packing.pack(ratings)
        same = labels == own_labels and all(np.array_equal(codes[k], own_codes[k]) for k in codes)
        current = fit.internals.versions == package_versions()
        if same and current and fit.model == model and fit.internals.extension is None:
            return fit
    return None


class Checker:
    def __init__(self, ci_prob: float, submit: Callable[..., Future[Checks]]) -> None:
        self._ci_prob, self._submit = ci_prob, submit
        self._started: dict[str, Future[Checks]] = {}

    def start(self, fits: Mapping[str, Fit]) -> None:
        """Begin to check those that are new, in the background."""
        for name, fit in fits.items():
            if name not in self._started:
                self._started[name] = self._submit(self._check, fit)

    def finish(
        self, fits: Mapping[str, Fit], progress: bool
    ) -> tuple[dict[str, Checks], list[Notice]]:
        """Every fit's checks. One that could not be checked has none, and a notice."""
        checks, notices = {}, []
        for name in sorted(fits, key=self._started.__contains__):  # our own work before any wait
            tell(f"Checking {name}", progress)
            try:
                started = self._started.get(name)
                checks[name] = started.result() if started else self._check(fits[name])
            except Exception as error:
                raise_if_interrupted(error)
                checks[name] = Checks("", [])
                message = f"{name} could not be checked. {error_message(error)}"
                notices.append(Notice("check-failed", message))
        return {name: checks[name] for name in fits}, notices

    def _check(self, fit: Fit) -> Checks:
        """The fit keeps its log-likelihoods and class probabilities, which the page needs later."""
        if fit.method == "nuts":
            pointwise_log_likelihoods(fit)
        if len(fit.internals.bound.coords.get("class", ())) == 2:
            fit.subjects()
        return check(fit, ci_prob=self._ci_prob, progress=False)


@contextmanager
def checker(ci_prob: float) -> Iterator[Checker]:
    # The page gives the warnings itself. Their filters are shared between threads, and this also
    # restores them whatever the two threads do.
    with (
        warnings.catch_warnings(action="ignore", category=RaterlensWarning),
        in_background() as submit,
    ):
        yield Checker(ci_prob, submit)
