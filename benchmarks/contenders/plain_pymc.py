"""`plain_pymc.py WIDE.csv SEED`: the default model and priors as PyMC expressions, on 41 nodes."""

import json
import sys

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import softmax

patterns, times = np.unique(pd.read_csv(sys.argv[1], index_col=0) - 1, axis=0, return_counts=True)
raters, levels = patterns.shape[1], patterns.max() + 1
given = np.eye(levels)[patterns].reshape(len(patterns), -1)
nodes = np.linspace(-5, 5, 41)
log_weights = np.log(softmax(-(nodes**2) / 2))

with pm.Model() as model:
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
settings = {"draws": 2000, "tune": 500, "chains": 4, "target_accept": 0.85}
posterior = nutpie.sample(compiled, **settings, seed=int(sys.argv[2]), progress_bar=False).posterior
draws = {name: posterior[name].values.tolist() for name in ("scale", "cutpoints")}
print(json.dumps(draws | {"prevalence": posterior["prevalence"].values[..., 1].tolist()}))
