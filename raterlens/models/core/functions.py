"""What a model gives `BoundModel` beside its PyMC block: all that PyMC cannot know.

That is where to start, how to order the classes, what to report, and what to warn of. Functions of
`Values` accept leading axes of draws, unless they speak of one set.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from numpy.random import Generator

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.notices import Notice
from raterlens.data.ratings import Ratings
from raterlens.likelihood.design import Patterns
from raterlens.likelihood.simulation import Simulated
from raterlens.likelihood.terms import Terms
from raterlens.models.core.graph import Space
from raterlens.models.core.layout import StudyLayout
from raterlens.models.core.quantity import Counting, Quantity

MOST_SEARCHED = 8  # raters, beyond which a fit does not search for pairs, since each is a fit


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a model is to be fitted to one study."""

    # The quantities that tell two solutions apart, each with a difference that matters.
    headline: Mapping[str, float]
    first_draws: int = 1000  # in each chain. Rare visits to other modes need more
    multimodal: bool = False  # the likelihood may have several peaks
    narrow_peaks: bool = False  # the highest may be one that few starts reach
    has_ridges: bool = False  # the posterior has strong correlations, which NUTS should learn
    rests_on_priors: bool = False  # only they identify it, so the likelihood's peaks say nothing
    default_method: str = "nuts"  # what "auto" means at this size
    anchored: Sequence[
        int
    ] = ()  # classes that cannot be relabelled without changing the likelihood
    has_stated_priors: bool = (
        False  # the user's priors can stand in for what the design leaves open
    )
    has_second_stage: bool = False  # the model supports one, whether or not it is turned on
    idle: Mapping[str, BoolArray] = field(
        default_factory=dict
    )  # coordinates the likelihood ignores


class Result(NamedTuple):
    """A finished fit, as a model examines it for warnings. The functions compute on demand."""

    estimate: Callable[[str], FloatArray]  # a quantity's flat values, by its name
    delta_sd: Callable[[str], FloatArray] | None  # likewise, if intervals are by the delta method
    chances: Callable[[], FloatArray]  # by (subject, class)
    with_prior: bool


class EmResult(NamedTuple):
    values: Values
    log_density: float
    converged: bool


class ClosedFormEm(Protocol):
    """EM whose steps need no optimiser. A start is each pattern's probability of each class."""

    def starts(self, count: int | None, rng: Generator) -> list[FloatArray]:
        """The starts of a search: `count` of them, or else the model's default number."""

    def run(
        self, start: FloatArray, with_prior: bool, weights: FloatArray | None = None
    ) -> EmResult:
        """Iterate until convergence. `weights` give each pattern another number of subjects."""

    def draws_about(self, mode: Values, rng: Generator) -> Values | None:
        """Posterior draws by (1, draw), from a short chain at a mode; None if it is too large."""


class Likelihood[Bound](Protocol):
    """How the ratings are scored outside PyMC: by the probit kernel, or as categories."""

    def space(self, bound: Bound) -> Space:
        """The parameters, laid end to end."""

    def terms(self, bound: Bound, values: Values) -> Terms:
        """The arguments of `LatentClassProbit` at one set of values."""

    def evaluate(self, bound: Bound, values: Values, patterns: Patterns) -> tuple[Any, Any]:
        """The log-likelihood by subject, and the posterior by (pattern, class, moment).

        The first moment is the class's probability; any others are of the subject's effect.
        """

    def by_pattern(self, bound: Bound, values: Values) -> FloatArray:
        """The log-likelihood of one subject with each pattern, by (..., pattern)."""

    def em(self, bound: Bound) -> ClosedFormEm | None:
        """EM in closed form, if there is one. It then finds the peaks in place of L-BFGS."""


def _nothing(*_: Any) -> list[Any]:
    return []


@dataclass(frozen=True, kw_only=True)
class Functions[Bound]:
    """A model's own functions. `parts/classes.py` has the usual ones for latent classes."""

    # The ratings as the block sees them, from (model, ratings, structure, refinement).
    lay_out: Callable[[Any, Ratings, Any, int], StudyLayout]
    settings: Callable[[Bound], Settings]
    # The ratings with what the model should know of its raters, from (model, ratings, structure):
    # whose ratings err together, and who runs backwards.
    examine: Callable[[Any, Ratings, Any], Ratings] = lambda model, ratings, structure: ratings
    # Models with one more pair of raters who err together, by that pair. A fit takes on the pairs
    # that the ratings support.
    with_each_pair: Callable[[Any, Ratings], dict[tuple[str, str], Any]] = lambda *_: {}
    likelihood: Likelihood[Bound] | None = None  # by default, the probit kernel
    takes_labels: bool = False  # the ratings may be unordered
    takes_measurements: bool = False  # markers need not be cut or grouped
    rater_word: str = "rater"  # in messages

    # What is reported.
    quantities: Callable[[Bound], dict[str, Quantity]]
    counting: Callable[[Bound], Counting] | None = None  # what a second stage should count
    in_words: Callable[[Values], str]  # one set of the headline quantities
    # A function of one set of values, by (pattern, class), if not the likelihood's posterior.
    # The second argument asks for the classes of a panel's verdict.
    class_chances: Callable[[Bound, bool], Callable[[Values], FloatArray]] | None = None

    # Starts. Successive random ones should reach every plausible peak, unless they are for a chain
    # (the last argument), which could never leave a lesser peak.
    random_start: Callable[[Bound, Generator, bool], Values]
    # A search tries these first; more of them if it is thorough (the last argument).
    planned_starts: Callable[[Bound, Generator, bool], list[Values]] = _nothing
    distant_starts: Callable[[Bound, Generator], dict[str, Values]] = (
        lambda *_: {}
    )  # for EM, by name
    # Moderate parameters without coincidences, at which to judge identifiability.
    generic_point: Callable[[Bound, Generator], Values] | None = None
    # A start, from (bound, the classes' sizes, counts by class, rater and level, a subject scale,
    # rng).
    point_from: Callable[..., Values] | None = None

    # The permutation that sorts the classes, leaving in place those given as anchored. None if the
    # block itself keeps the classes in order.
    class_order: Callable[[Bound, Values, Sequence[int]], IntArray] | None = None
    # Put the classes in that order, where it takes more than permuting the parameters' axes.
    relabel: Callable[[Bound, Values, Sequence[int]], Values] | None = None

    # Check the parameters that a user gave to simulate from, and draw any random effects.
    check_parameters: Callable[[Bound, Mapping[str, Any], Generator], Values]
    simulate: Callable[[Bound, Values, Generator], Simulated] | None = None  # if not by the block

    # What the user is told. `design_notices` is given the method, and may also refuse to fit.
    design_notices: Callable[[Bound, str], list[Notice]] = _nothing
    result_notices: Callable[[Bound, Result], list[Notice]] = _nothing
    notes: Callable[[Bound], list[str]] = _nothing  # on what the fit takes as given
    prior_notes: Callable[[Bound], list[str]] = _nothing
    # If the design cannot identify the model: others to suggest, keyed by their options; or a whole
    # message, from the number of parameters that are lacking and the names of those left open.
    simpler_models: Callable[[Bound], dict[str, Any]] = lambda _: {}
    unidentified_advice: Callable[[Bound, int, list[str]], str] = lambda *_: ""
