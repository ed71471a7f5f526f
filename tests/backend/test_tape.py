"""The tape computes what PyTensor does, or refuses."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile import Mode
from shared_studies import ragged

import raterlens as rl
from raterlens.backend import fast, slow
from raterlens.backend.evaluator import DensityGraph
from raterlens.models.core.model import bind

X = pt.dmatrix("x")
POINT = np.array([[-1.5, 0.0, 0.3], [0.7, 2.0, -0.2]])
UNDERSTOOD = {
    "switch on the input": pt.switch(X > 0, X, 0),
    "switch between formulas": pt.switch(X <= 0.3, X**2, pt.exp(-X)),
    "switch that hides a NaN": pt.switch(X > 0, pt.log(X), -3.0),
    "switch on constants": pt.switch(np.array([True, False, True]), X, 2 * X),
    "logic": pt.switch(((X > 0) & (X < 1)) | ~pt.ge(X, -1), X, 1.0),
    "any and all": pt.switch(pt.any(X > 1, axis=1) & pt.all(pt.neq(X, 0), axis=1), X[:, 0], 5.0),
    "abs and sign": abs(X) + pt.sign(X),
    "powers": (X + 2) ** 1.5 + pt.sqrt(X + 2) + pt.sqr(X) + 1 / (X + 2),
    "logs": pt.log1p(pt.sigmoid(X)) + pt.logsumexp(X, axis=0),
    "the normal distribution function": pm.math.invprobit(X),
    "log gamma": pt.gammaln(pt.exp(2 * X)),
    "erfcinv": pt.erfcinv(1 + X / 2.1),
    "running totals": pt.cumsum(X, axis=1) * pt.cumprod(X + 2, axis=0),
    "moves": pt.concatenate([X.T[::-1], X[[1, 1, 0]][:, :2]]).reshape((3, 4)).mean(axis=0),
    "shapes": pt.ones_like(X) * X.shape[1] + pt.stack([X[0, 0], X[1, 1], X.sum()]),
}
REFUSED = {
    "an unknown function": pt.tanh(X),
    "a maximum": pt.maximum(X, 0),
    "a varying power": 2.0**X,
    "rounding by a cast": X.astype("int64"),
    "lower precision": X.astype("float32"),
    "a sum of truths": (X > 0) + (X > 1),
    "a varying index": pt.arange(3.0)[X.argmax(axis=1)],
    "an assignment": X[0].set(1.0),
    "a random number": X + pm.Normal.dist(),
}


@pytest.mark.parametrize("name", UNDERSTOOD)
def test_values_and_gradients_are_pytensors(name):
    graph = UNDERSTOOD[name]
    function, (shape,) = fast.row_function({X: POINT.shape}, [graph])
    with np.errstate(all="ignore"):
        expected = pytensor.function([X], graph, mode=Mode("py", "fast_compile"))(POINT)
    assert_allclose(function(POINT.reshape(1, -1)).reshape(shape), expected, rtol=1e-12)

    # As a term of a log density, beside a likelihood whose parameters are constant.
    bound = bind(rl.RocModel(raters="common", dependence="independent"), ragged())
    terms = map(pt.as_tensor, bound.graph.terms(bound.from_free(np.zeros(bound.space.size))))
    weighted = graph * np.cos(np.arange(expected.size)).reshape(shape)
    density = DensityGraph({X: POINT.shape}, [*terms], [weighted], [*bound.patterns, bound.rule])
    weights, point = np.ones(len(bound.ratings.subjects)), POINT.reshape(1, -1) + 0.01
    taped, by_pytensor = (
        evaluator(density, weights).evaluate(point)
        for evaluator in (fast.TapeEvaluator, slow.PyTensorEvaluator)
    )
    assert np.isfinite(taped[0]).all()
    assert_allclose(np.append(*taped), np.append(*by_pytensor), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", REFUSED)
def test_what_it_does_not_understand_is_refused(name):
    with pytest.raises(NotImplementedError, match="The tape"):
        fast.row_function({X: POINT.shape}, [REFUSED[name]])


def test_a_failed_check_of_a_parameter_is_a_density_of_zero():
    scale = pt.dscalar()
    function, _ = fast.row_function({scale: ()}, [pm.logp(pm.Normal.dist(0, scale), 0.0)])
    assert_allclose(function(np.array([[1.0], [-1.0]])).ravel(), [-np.log(2 * np.pi) / 2, -np.inf])
