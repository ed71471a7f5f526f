"""One fit of the default model in a fresh process: `contenders.py raterlens|plain FILE`.

Prints the seconds spent in each phase, and the answer, as JSON.
"""

import json
import sys
from contextlib import contextmanager
from time import perf_counter

SECONDS = dict.fromkeys(("import", "compile", "sampling"), 0.0)


@contextmanager
def phase(name):
    start = perf_counter()
    yield
    SECONDS[name] += perf_counter() - start


def ours(path):
    with phase("import"):
        from numba.core.event import install_recorder

        import raterlens as rl
        from raterlens.inference import density, nuts

    density.Density.__init__ = phase("compile")(density.Density.__init__)
    nuts.run_chains = phase("sampling")(nuts.run_chains)
    with install_recorder("numba:compile") as compilations:
        # Outside the density, the first use of the kernel and maps compiles them for Python.
        with phase("compile"):
            import numpy as np

            bound = rl.RocModel()._bind(ratings := rl.read_ratings(path))
            bound.evaluate(bound.unpack(np.zeros(bound.space.size)))
        fit = rl.fit(rl.RocModel(), ratings, seed=1, progress=False)
    auc = fit.summary("auc")["estimate"].tolist()
    return {"auc": auc, "compilations": len(compilations.buffer) // 2}


def plain(path):
    """The same model and priors as PyMC expressions, on 41 nodes, with patterns counted once."""
    with phase("import"):
        import numpy as np
        import nutpie
        import pandas as pd
        import pymc as pm
        import pytensor.tensor as pt
        from scipy.special import ndtr, softmax

    patterns, times = np.unique(pd.read_csv(path, index_col=0) - 1, axis=0, return_counts=True)
    raters, levels = patterns.shape[1], patterns.max() + 1
    given = np.eye(levels)[patterns].reshape(len(patterns), -1)
    nodes = np.linspace(-5, 5, 41)
    log_weights = np.log(softmax(-(nodes**2) / 2))

    with phase("compile"), pm.Model() as model:
        prevalence = pm.Dirichlet("prevalence", [2.0, 2.0])
        shares = pm.Dirichlet("shares", np.linspace([3, 1], [1, 3], levels, axis=1))
        shift = pm.ZeroSumNormal("shift", shape=(2, raters))
        scale = pm.HalfNormal("scale", shape=2)
        cutpoints = pt.sqrt(1 + scale**2)[:, None] * pm.math.probit(shares.cumsum(axis=1)[:, :-1])
        cutpoints = pm.Deterministic("cutpoints", cutpoints[:, None] - shift[..., None])
        moved = cutpoints[:, None] - (scale[:, None] * nodes)[..., None, None]
        below, above = pm.math.invprobit(moved), pm.math.invprobit(-moved)
        # Differences from the nearer tail; without this every draw diverges.
        inner = pt.where(moved[..., :-1] > 0, -pt.diff(above), pt.diff(below))
        table = pt.concatenate([below[..., :1], inner, above[..., -1:]], axis=-1)
        joint = pt.log(table + 1e-300).reshape((2 * len(nodes), -1)) @ given.T
        joint += (pt.log(prevalence)[:, None] + log_weights).reshape((-1, 1))
        pm.Potential("ratings", times @ pt.logsumexp(joint, axis=0))
        # Jittering the shares would start some chains with the classes swapped.
        compiled = nutpie.compile_pymc_model(model, jitter_rvs={shift, scale})
    with phase("sampling"):
        trace = nutpie.sample(
            compiled, draws=2000, tune=500, chains=4, target_accept=0.85, seed=1, progress_bar=False
        )

    spread = np.hypot(1, trace.posterior["scale"].values)[..., None, None]
    shares = np.diff(ndtr(trace.posterior["cutpoints"].values / spread), prepend=0, append=1)
    healthy, diseased = shares[:, :, 0], shares[:, :, 1]
    auc = (healthy * (1 - diseased.cumsum(axis=-1) + diseased / 2)).sum(axis=-1)
    auc = np.where(auc.mean(axis=-1, keepdims=True) < 0.5, 1 - auc, auc)  # mirrored draws
    return {"auc": auc.mean(axis=(0, 1)).tolist()}


if __name__ == "__main__":
    result = {"raterlens": ours, "plain": plain}[sys.argv[1]](sys.argv[2])
    print(json.dumps(SECONDS | result))
