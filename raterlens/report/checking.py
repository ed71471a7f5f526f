"""Check the report's fits, each while the next one is being sampled.

Sampling runs outside Python, and the checks mostly in it, so together they keep more cores busy.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager

from raterlens.common.interrupts import raise_if_interrupted
from raterlens.common.notices import Notice, RaterlensWarning, error_message
from raterlens.common.progress import tell
from raterlens.common.workers import in_background
from raterlens.diagnostics.checks.predictive import Checks, check
from raterlens.diagnostics.criteria import pointwise_log_likelihoods
from raterlens.results.fit import Fit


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
