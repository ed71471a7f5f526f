"""`tests` on the carp study, beside JAGS."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import raterlens as rl
from benchmarks.studies import long_file
from benchmarks.timing import CONTENDERS, RATERLENS, Row, Skipped, repeated, run
from raterlens.common.arrays import FloatArray
from raterlens.inference.convergence import mixing

_TESTS = ["Q1G", "Q2N", "VI"]
_CHAINS, _PILOT = 4, 10_000
_SAME_MEDIAN = 0.02


def beside_jags(folder: Path) -> Iterator[Row]:
    if not shutil.which("jags"):
        raise Skipped("JAGS is not installed")
    carp = rl.datasets.load("carp")
    flags = "--population", "population", "--pair", "Q1G,Q2N", "--json"
    ours = repeated(RATERLENS, "tests", long_file(carp, folder / "carp.csv"), *flags)
    wanted = ours.json()["convergence"]["min_ess"]

    run("jags", _script(carp, _PILOT, folder))
    length = int(_PILOT * wanted / _effective(_draws(folder)))
    theirs = repeated("jags", _script(carp, length, folder))
    draws = _draws(folder)

    found = {(r["quantity"], r.get("rater")): r["estimate"] for r in ours.json()["estimates"]}
    positive = [
        [1 - found["latent_specificity", test], found["latent_sensitivity", test]]
        for test in _TESTS
    ]
    gap = np.abs(np.median(draws[:6], axis=(1, 2)) - np.ravel(positive)).max()
    answer = (
        f"medians within {gap:.3f}; {wanted:,.0f} effective draws, and {_effective(draws):,.0f}"
    )
    work = "`tests` on the carp study, with a pair"
    yield Row(work, ours.seconds, "s", "JAGS", theirs.seconds, answer, gap < _SAME_MEDIAN)


def _script(carp: rl.Ratings, length: int, folder: Path) -> Path:
    table = carp.to_long()
    table["rating"] = table["rating"].cat.codes
    wide = table.pivot(index=["population", "subject"], columns="rater", values="rating")[_TESTS]
    patterns = (wide @ [4, 2, 1]).groupby("population", observed=True)
    counts = np.array([np.bincount(part, minlength=8) for _, part in patterns])

    def vector(values: np.ndarray) -> str:
        return f"c({', '.join(map(str, values.ravel(order='F')))})"

    (folder / "data.R").write_text(
        f"counts <- structure({vector(counts)}, .Dim = c({len(counts)}, 8))\n"
        f"size <- {vector(counts.sum(axis=1))}\n"
    )
    lines = [f'model in "{CONTENDERS / "carp.jags"}"', f'data in "{folder}/data.R"']
    lines.append(f"compile, nchains({_CHAINS})")
    for chain in range(1, _CHAINS + 1):
        (start := folder / f"start{chain}.R").write_text(
            "positive <- structure(c(0.1, 0.9, 0.1, 0.9, 0.1, 0.9), .Dim = c(2, 3))\n"
            f'.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- {chain}\n'
        )
        lines.append(f'parameters in "{start}", chain({chain})')
    lines += ["initialize", "update 1000", "monitor positive", "monitor prevalence"]
    lines += [f"update {length}", f'coda *, stem("{folder}/coda")']
    (script := folder / "run.jags").write_text("\n".join([*lines, ""]))
    return script


def _draws(folder: Path) -> FloatArray:
    """By (quantity, chain, draw): each test's chance of a positive in each class, then the rest."""
    quantities = len((folder / "codaindex.txt").read_text().splitlines())
    chains = [np.loadtxt(folder / f"codachain{k}.txt")[:, 1] for k in range(1, _CHAINS + 1)]
    return np.reshape(chains, (_CHAINS, quantities, -1)).swapaxes(0, 1)


def _effective(draws: FloatArray) -> float:
    return float(np.min(mixing(draws)[1:]))
