"""What a fit keeps of its second stage, which leads from the model's classes to the true ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from raterlens.common.arrays import FloatArray, Values
from raterlens.common.notices import counted
from raterlens.correction.stage import Counted, Stage, sets_wanted
from raterlens.models.core.bound import BoundModel
from raterlens.models.core.quantity import Quantity
from raterlens.results.estimates import CountedEstimates, Estimates

# The figures that are listed against the model's own classes too, as a referee expects them.
_LISTED = ("prevalence", "auc", "mean_auc", "sensitivity", "specificity", "rater_accuracy")


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction:
    """The second stage's figures, and what it needs to score new subjects.

    Attributes:
        estimates: of the model's tallies, by name, and not of its parameters.
        chances: of each true class, by (subject, class).
        coefficients: by (coefficient, draw). None in a fit of format 3 or earlier.
        sets: at about how many sets of the first stage's parameters it was run.
    """

    estimates: Estimates
    chances: FloatArray
    coefficients: FloatArray | None = None
    sets: int = 0

    @classmethod
    def of(cls, result: Counted, sets: int) -> "Correction":
        draws = {name: np.ascontiguousarray(value[None]) for name, value in result.draws.items()}
        return cls(
            estimates=CountedEstimates(result.estimate, draws),
            chances=result.chances,
            coefficients=result.coefficients,
            sets=sets,
        )

    def reindexed(self, fitted: BoundModel, shown: BoundModel) -> "Correction":
        """The correction with its subjects and its tallies' rows in the order of `shown`."""
        assert fitted.counting and shown.counting
        orders = {
            name: tally.rows.get_indexer(shown.counting.tallies[name].rows)
            for name, tally in fitted.counting.tallies.items()
        }
        optimum, draws = self.estimates.optimum or {}, self.estimates.draws or {}
        place = {subject: i for i, subject in enumerate(fitted.ratings.subjects)}
        return replace(
            self,
            estimates=CountedEstimates(
                {name: value.take(orders[name], axis=0) for name, value in optimum.items()},
                draws
                | {
                    name: draws[name].take(orders[name], axis=2)
                    for name in orders.keys() & draws.keys()
                },
            ),
            chances=self.chances[[place[subject] for subject in shown.ratings.subjects]],
        )


def first_stage_sets(bound: BoundModel, estimates: Estimates, most: int, seed: int) -> Values:
    """About `most` sets of parameters on one axis; only the optimum if its doubt is unknown."""
    sample = estimates.spread_out(bound, most, seed) or estimates.sample()
    return {name: value.reshape(-1, *value.shape[2:]) for name, value in sample.items()}


def correct(bound: BoundModel, estimates: Estimates, seed: int) -> Correction:
    most = sets_wanted(bound)
    stage = Stage(bound, first_stage_sets(bound, estimates, most, seed))
    rng = np.random.default_rng([seed, 2])
    if estimates.optimum is None:  # a user who asks for short chains wants a quick answer
        return Correction.of(stage.run(rng, estimates.sample_size), most)
    return Correction.of(stage.run(rng), most)


def latent_quantities(own: Mapping[str, Quantity], names: Iterable[str]) -> dict[str, Quantity]:
    """The named quantities against the model's own classes, with `latent_` before their names."""
    return {
        f"latent_{name}": replace(
            own[name], tracked=name in _LISTED and own[name].tracked, listed=name in _LISTED
        )
        for name in names
    }


def second_stage_note(bound: BoundModel, correction: Correction | None) -> str:
    """A sentence on what the figures are against, for a model that can have a second stage."""
    if not correction:
        return (
            "These are the textbook model's figures. They take its classes to be the true ones, "
            "with no allowance for errors that the raters share."
        )
    if correction.coefficients is None:
        return "The figures include an earlier release's allowance for the model's own error."
    if bound.study.verified_share == 1:
        return "Every subject is verified, so the figures are counts, with their sampling error."
    verified = counted(count := int((bound.study.verified >= 0).sum()), "verified subject")
    if len(bound.ratings.raters) == 1:
        return f"What each rating means is learned from the {verified}, and applied to the rest."
    source = f"and the {verified} here" if count else "of known truth"
    return (
        "The figures are against the true classes. They allow for subjects who mislead several "
        f"{bound.functions.rater_word}s at once, as far as past studies {source} show."
    )
