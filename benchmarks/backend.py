"""What the tape and the kernel's products each buy. Each is timed beside doing without."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np

import raterlens as rl
from benchmarks.timing import Row, run, timed
from raterlens.backend.kernel import products
from raterlens.inference.density import Density
from raterlens.models.core.model import bind

_POINTS = 1000


def without_each(folder: Path) -> Iterator[Row]:
    whole, reduced = (
        run(sys.executable, "-m", "benchmarks.backend", *flag, cache=cache).json()
        for flag, cache in (((), None), (("reduced",), folder / "cache"))
    )
    agrees = bool(np.isclose(whole["value"], reduced["value"], rtol=1e-9))
    work, peer = "Holmquist: making a second model ready", "compiled by PyTensor"
    yield Row(work, whole["ready"], "s", peer, reduced["ready"])
    work, peer = "Holmquist: a gradient", "in logs alone"
    yield Row(work, whole["gradient"], "µs", peer, reduced["gradient"], agrees=agrees)


def _measure(reduced: bool) -> dict[str, float]:
    """Run in a process of its own, since a `reduced` kernel needs a cache of its own."""
    if reduced:
        products._MOST_RATINGS = 0
    ratings, rng = rl.datasets.load("holmquist"), np.random.default_rng(0)
    density = Density(bound := bind(rl.RocModel(), ratings), with_prior=True)
    points = np.array([bound.to_free(bound.random_start(rng)) for _ in range(_POINTS)])
    seconds, (values, _) = timed(lambda _: density.evaluator.evaluate(points), runs=9)

    def make_ready(model: rl.RocModel) -> float:
        start = perf_counter()
        if reduced:
            built = model.build(ratings)
            built.compile_fn([built.logp(), built.dlogp()])(built.initial_point())
        else:
            Density(bind(model, ratings), with_prior=True)
        return perf_counter() - start

    make_ready(rl.RocModel())
    ready = make_ready(rl.RocModel(raters="free", dependence="combined"))
    return {"ready": ready, "gradient": 1e6 * seconds / _POINTS, "value": float(values.sum())}


if __name__ == "__main__":
    print(json.dumps(_measure("reduced" in sys.argv)))
