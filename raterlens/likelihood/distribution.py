"""`LatentClassProbit`: the likelihood of every model, as a PyMC distribution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.graph import Apply, Op
from pytensor.tensor.random.op import RandomVariable

from raterlens.backend.op import Kernel, draws_in_numpy
from raterlens.common.arrays import IntArray, Tensor, positions_within
from raterlens.likelihood import plain
from raterlens.likelihood.design import Design, Panel
from raterlens.likelihood.simulation import simulate
from raterlens.likelihood.terms import Terms, full_terms, with_mixture, with_picked, with_slopes


@draws_in_numpy
class LatentClassProbitRV(RandomVariable):
    name = "latent_class_probit"
    signature = "(p),(d,s,k),(d,u),(d,v),(d),(d)->(subject,reading)"
    dtype = "int64"
    _print_name = ("LatentClassProbit", "\\operatorname{LatentClassProbit}")
    __props__ = (*RandomVariable.__props__, "design", "absent")

    def __init__(self, *, design: Design, absent: frozenset[str], **kwargs: Any) -> None:
        self.design, self.absent = design, absent
        super().__init__(**kwargs)

    def __str__(self) -> str:
        return f"{self.name}_rv"

    def _supp_shape_from_params(self, *_: Any, **__: Any) -> tuple[int, int]:
        return len(self.design.populations), self.design.most_readings

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> IntArray:
        """New subjects, of whom no truth is known, rated in the same design."""
        *terms, size = arguments
        if size:
            raise NotImplementedError("LatentClassProbit draws one study at a time.")
        return self.design.padded(simulate(self.design.unverified(), Terms(*terms), rng).levels)


@_logprob.register(LatentClassProbitRV)
def _log_density(op: Any, values: Any, rng: Any, size: Any, *terms: Tensor, **_: Any) -> Tensor:
    (ratings,) = values
    if op.design.plain:
        return plain.log_likelihood(ratings, Terms(*terms), op.design, op.absent)
    return Kernel(op.design.kernel)(*terms, *_KernelData(op.design)(ratings), np.zeros(0))[0]


class _KernelData(Op):
    """The ratings' patterns and rule. These depend on no parameter, so PyTensor finds them once."""

    __props__ = ("design",)

    def __init__(self, design: Design) -> None:
        self.design = design

    def make_node(self, ratings: Tensor) -> Apply:
        patterns = (
            pt.lmatrix(),
            pt.lvector(),
            pt.lmatrix(),
            pt.lvector(),
            pt.dtensor3(),
            pt.lvector(),
        )
        return Apply(self, [pt.as_tensor(ratings)], [*patterns, pt.dvector("rule")])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        places = self.design.subjects, positions_within(self.design.subjects)
        patterns = self.design.patterns(inputs[0][places].astype(np.int64))
        for output, array in zip(outputs, (*patterns, self.design.rule(patterns)), strict=True):
            output[0] = array


class LatentClassProbit(pm.Discrete):
    """Ratings of subjects whose class and effects are summed and integrated out.

    Subject i is in class d with probability prevalence[d], and has a standard normal effect b_i.
    Given these, its ratings are independent, and one in cell u has

        P(rating <= k) = Phi(cutpoints[d, k] - location[d, u] - subject_scale[d] b_i)

    A *cell* is a rater, together with any covariate values. The value has a row of levels 0, 1, ...
    for each subject, padded with -1, and the log density has one number for each subject. Where a
    subject's true class is known, the sum over the classes keeps only that one.

    Args:
        design: who rated whom, and each subject's population and any known class.
        cutpoints: (class, threshold); or (class, set, threshold), where raters or groups of them
            have sets of their own. A model without classes omits that axis from every argument.
        prevalence: (class,), or (population, class).
        location: (class, cell). What raters and covariates add to the latent score.
        subject_scale: (class,), or (class, cell).
        subject_mixture: (weight, spread). It makes b_i a mixture of two normals, with mean 0 and
            variance 1; see `mixture.py`.
        subject_slopes: (cell, slope). The weights on further standard normal effects of a subject.
        pair_scale: the scale of a normal effect that one rater's readings of one subject share.
            If the design has `views`, it is those of one view of the subject that share it, and it
            is added to b_i. A certain share does not go with that.
        certain_share: (class,). So much of the first class always gets the lowest level, and so
            much of the second the highest. The formula above is for the rest.
        panel: experts, whose calls do not follow the formula. Their count of positive calls has
            the chance `panel.table[d, count]`, independently of the other ratings given d.

    `plain.py` computes the log density in a page of PyTensor. By default, a compiled kernel does.
    """

    rv_type = LatentClassProbitRV

    @classmethod
    def dist(
        cls,
        *,
        design: Design,
        cutpoints: Tensor,
        prevalence: Tensor = 1,
        location: Tensor = 0,
        subject_scale: Tensor = 0,
        subject_mixture: Tensor | None = None,
        subject_slopes: Tensor | None = None,
        pair_scale: Tensor = 0,
        certain_share: Tensor = 0,
        panel: Panel | None = None,
        shape: Any = None,  # PyMC passes this, but the design settles it
    ) -> Tensor:
        given = Terms(prevalence, cutpoints, location, subject_scale, pair_scale, certain_share)
        absent = frozenset(k for k, v in given._asdict().items() if np.isscalar(v) and v == 0)
        if design.views and "certain_share" not in absent:
            raise ValueError("A design with views takes no certain_share.")
        terms, design = full_terms(given, design), replace(design, panel=panel)
        if design.picked_offset:
            terms = with_picked(terms, design)
        if subject_mixture is not None:
            terms, design = with_mixture(terms, design, subject_mixture)
        if subject_slopes is not None:
            terms, design = with_slopes(terms, design, subject_slopes)
        op = LatentClassProbitRV(design=design, absent=absent)
        return op(*terms, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
