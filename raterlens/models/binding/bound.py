"""A model bound to ratings: all that inference and diagnostics know of any model.

`bound_likelihood.py` has what follows from the PyMC block. Here is what PyMC cannot know: where to
start, how to order the classes, what to report, and what to warn of.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from raterlens.common.arrays import BoolArray, FloatArray, IntArray, Values
from raterlens.common.methods import uses_priors
from raterlens.common.notices import InputError, Notice
from raterlens.models.binding import input_checks, label_switching
from raterlens.models.binding.bound_likelihood import BoundLikelihood
from raterlens.models.binding.conjugate import ConjugateEm
from raterlens.models.layout.study import StudyLayout
from raterlens.models.parts.strata import SIGNED
from raterlens.models.quantities.counted import Counting
from raterlens.models.quantities.quantity import Quantity


class BoundModel[Layout: StudyLayout](BoundLikelihood[Layout]):
    """Methods that take `Values` accept leading axes of draws, unless they speak of one set."""

    rater_word: ClassVar[str] = "rater"  # in messages

    # What each model supplies.

    @abstractmethod
    def _reported(self) -> dict[str, Quantity]: ...

    @property
    @abstractmethod
    def headline(self) -> Mapping[str, float]:
        """The quantities that tell two solutions apart, each with a difference that matters."""

    @abstractmethod
    def random_start(self, rng: np.random.Generator, for_chain: bool = False) -> Values:
        """A starting point. Successive ones should reach all the plausible optima.

        One `for_chain` is not aimed at the lesser optima, which a chain could never leave.
        """

    @abstractmethod
    def check_parameters(self, parameters: Mapping[str, Any], rng: np.random.Generator) -> Values:
        """Check the parameters that a user gave to simulate from, and draw any random effects."""

    @abstractmethod
    def in_words(self, answers: Values) -> str:
        """One set of headline quantities in a few words."""

    # What a model may supply.

    @property
    def first_draws(self) -> int:
        """How long each chain is at first. Rare visits to other modes need long ones."""
        return 2000

    @property
    def multimodal(self) -> bool:
        """Whether the likelihood may have several peaks."""
        return False

    @property
    def has_ridges(self) -> bool:
        """Whether the posterior has strong correlations, which the sampler should learn."""
        return False

    @property
    def rests_on_priors(self) -> bool:
        """Whether it is meant to. The peaks of the likelihood alone then say nothing of use."""
        return False

    @property
    def default_method(self) -> str:
        """The one that suits the size of the study."""
        return "nuts"

    @property
    def em(self) -> ConjugateEm | None:
        """EM in closed form, if the model has it. It then serves in place of L-BFGS."""
        return None

    @property
    def anchored(self) -> Sequence[int]:
        """The classes that cannot be relabelled without changing the likelihood."""
        return []

    @property
    def priors_fix_labels(self) -> bool:
        """Whether the user's priors say which class is which. If so, do not relabel."""
        return False

    @property
    def has_stated_priors(self) -> bool:
        """Whether the user stated priors that can stand in for what a design leaves open."""
        return bool(self.model.priors)

    def mean_ratings(self, values: Values) -> FloatArray:
        """Each class's mean rating, by which the classes are ordered."""
        return np.zeros((*values["cutpoints"].shape[: -len(self.dims["cutpoints"])], 1))

    def planned_starts(self, rng: np.random.Generator, thorough: bool) -> list[Values]:
        """Those that a search tries before the random ones; more of them if it is `thorough`."""
        return []

    def point_from(
        self, sizes: FloatArray, counts: FloatArray, scale: FloatArray, rng: np.random.Generator
    ) -> Values:
        """Parameters to suit class sizes, counts by (class, rater, level), and a scale."""
        raise NotImplementedError

    def distant_starts(self, rng: np.random.Generator) -> dict[str, Values]:
        """A few labelled starts far apart, from which EM runs."""
        return {f"random {i}": self.random_start(rng) for i in (1, 2, 3)}

    def generic_point(self, rng: np.random.Generator) -> Values:
        """Moderate parameters without coincidences, at which to judge identifiability."""
        return self.random_start(rng)

    def simpler_models(self) -> dict[str, Any]:
        """Models to suggest if the design cannot identify this one, keyed by their options."""
        return {}

    def unidentified_advice(self, lacking: int, undetermined: list[str]) -> str | None:
        """What to say, in place of the usual, when the design leaves so many parameters open."""
        return None

    def design_notices(self, method: str) -> list[Notice]:
        """What these ratings mean for a fit by this method. Refuses what cannot be fitted."""
        notices = input_checks.joined_category_notices(self.study.structure)
        if uses_priors(method):  # the others use no prior at all, which `fit` says
            notices += input_checks.unused_prior_notices(self)
        return notices

    def result_notices(
        self, estimate: Callable[[str], FloatArray], with_prior: bool
    ) -> list[Notice]:
        """What is amiss in the result. `estimate` gives a quantity's flat values by name."""
        return []

    def subject_notices(self, chances: Callable[[], FloatArray]) -> list[Notice]:
        """What is amiss in the class probabilities, which `chances` gives by (subject, class)."""
        return []

    def delta_notices(self, sd: Callable[[str], FloatArray]) -> list[Notice]:
        """Why delta-method intervals may be too narrow here. `sd` is like `estimate` above."""
        return []

    def agreement_between(
        self, first: Mapping[str, object], second: Mapping[str, object] | None
    ) -> dict[str, Quantity]:
        """Measures of agreement between two raters with these covariate values."""
        raise InputError(f"{self.model!r} gives no kappa. Fit an AgreementModel.")

    def accuracy_of(self, who: Mapping[str, object] | Sequence[object]) -> dict[str, Quantity]:
        """The misclassification matrix, and what follows, at covariate values or of some raters."""
        raise InputError(f"{self.model!r} gives no matrix of a population. Fit a StagingModel.")

    def effect_densities(self, points: FloatArray) -> dict[str, Quantity]:
        """The density of each standardised effect whose shape the model can vary."""
        return {}

    def other_references(self, given: Any) -> dict[str, Any]:
        """This model under other references, by label: those given, or some about its own."""
        raise InputError(f"{self.model!r} has no reference to vary.")

    @property
    def class_levels(self) -> dict[str, str]:
        """By class, the level that it stands for, where three or more each stand for one."""
        return {}

    def class_title(self, label: str) -> str:
        """A class as tables and plots show it."""
        return f'{label} (level "{self.class_levels[label]}")' if self.class_levels else label

    def coding_notes(self) -> list[str]:
        """Sentences on how covariates were coded, and on what else the fit takes as given."""
        return []

    def prior_notes(self) -> list[str]:
        """Sentences on priors that a reader should know of."""
        return []

    def covariate_values(self, name: str) -> list[object]:
        """A covariate's categories, or numbers that span its range."""
        return self.study.structure.values_of(name, self.study.profiles)

    # What is reported.

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return self._reported()

    @property
    def has_second_stage(self) -> bool:
        """Whether its kind of model has one, which the user may have turned off."""
        return hasattr(self.model, "allowance")

    @property
    def counting(self) -> Counting | None:
        """What a second stage should count against the true classes; None if it has none."""
        return None

    def answers(self, values: Values) -> Values:
        """The headline quantities."""
        return {name: self.quantities[name].compute(values) for name in self.headline}

    def answer_table(self, values: Values) -> pd.DataFrame:
        """The headline quantities of sets of values along one leading axis, a column each."""
        columns: dict[str, FloatArray] = {}
        for name, answer in self.answers(values).items():
            quantity = self.quantities[name]
            labels = [f"{name}[{label}]" if label else name for label in quantity.flat_labels()]
            columns |= dict(zip(labels, answer.reshape(len(answer), len(labels)).T, strict=True))
        return pd.DataFrame(columns)

    @property
    def scoring_draws(self) -> int | None:
        """Over about how many draws to average the `class_chances`. None is all."""
        return None

    def class_chances(self, verdict: bool) -> Callable[[Values], FloatArray]:
        """A function of one set of values: each class's posterior probability, by pattern."""
        if verdict:
            raise InputError(f"{self.model!r} gives no verdict. Fit an AccuracyModel.")
        shape = len(self.patterns.populations), len(self.coords["class"]), -1
        return lambda values: self.evaluate(values)[1][..., 0].reshape(shape).sum(axis=-1)

    # The order of the classes.

    def class_order(self, values: Values, anchored: Sequence[int]) -> IntArray:
        """By (..., class), which class should take each place: here, by mean rating, lowest first.

        The `anchored` classes stay where they are.
        """
        return label_switching.by_rank(self.mean_ratings(values), anchored)

    def ascending(self, values: Values) -> BoolArray:
        """Whether the classes are in order, whatever the truth or the priors say."""
        return (np.diff(self.class_order(values, [])) > 0).all(axis=-1)

    def in_order(self, values: Values) -> BoolArray:
        """Whether `relabel` would change nothing."""
        return (np.diff(self.class_order(values, self.anchored)) > 0).all(axis=-1)

    def relabel(self, values: Values, anchored: Sequence[int] | None = None) -> Values:
        """Put the classes that are not anchored in their `class_order`.

        The likelihood does not change, unless `anchored` is given and frees some that are.
        """
        order = self.class_order(values, self.anchored if anchored is None else anchored)
        ordered = dict(values)
        for name, value in values.items():
            if "class" in (dims := self.dims[name]):
                shape = [-1 if dim == "class" else 1 for dim in dims]
                index = order.reshape(*order.shape[:-1], *shape)
                ordered[name] = np.take_along_axis(value, index, dims.index("class") - len(dims))
            elif name in SIGNED:
                ordered[name] = value * (1 - 2 * order[..., :1])
        return ordered
