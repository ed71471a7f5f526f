"""Time the default Holmquist fit beside the same model in plain PyMC. Run it on an idle machine."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import pandas as pd

import raterlens as rl

WARM_RUNS = int(sys.argv[1]) if len(sys.argv) > 1 else 3
PHASES = ["import", "compile", "sampling"]


def run(contender, study, cache):
    command = [sys.executable, Path(__file__).with_name("contenders.py"), contender, study]
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache / contender}"}
    start = perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    total = perf_counter() - start
    if done.returncode:
        sys.exit(done.stderr)
    result = json.loads(done.stdout)
    return result | {"other": total - sum(result[name] for name in PHASES), "total": total}


def write(name, folder):
    table = (
        rl.datasets.load(name).to_long().pivot(index="subject", columns="rater", values="rating")
    )
    table.to_csv(folder / f"{name}.csv")
    return folder / f"{name}.csv"


def main(folder):
    holmquist, contenders = write("holmquist", folder), ("raterlens", "plain")
    rows = {(name, "cold"): run(name, holmquist, folder) for name in contenders}
    warm = [{name: run(name, holmquist, folder) for name in contenders} for _ in range(WARM_RUNS)]
    for name in contenders:
        by_time = sorted((runs[name] for runs in warm), key=lambda result: result["total"])
        rows[name, "warm"] = by_time[WARM_RUNS // 2]
    second = run("raterlens", write("simulated-slides", folder), folder)
    rows["raterlens", "second data set"] = second

    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table[[*PHASES, "other", "total"]].round(1).to_string(), "\n")
    for state in ("cold", "warm"):
        ratio = rows["raterlens", state]["total"] / rows["plain", state]["total"]
        print(f"{state}: raterlens takes {ratio:.2f} of plain PyMC's wall time")
    print(f"functions compiled for the second data set: {second['compilations']}")
    answers = zip(rows["raterlens", "warm"]["auc"], rows["plain", "warm"]["auc"], strict=True)
    gap = max(abs(ours - theirs) for ours, theirs in answers)
    print(f"largest difference between their AUCs: {gap:.3f}")
    if gap > 0.03:
        sys.exit("The two fits disagree, so their times cannot be compared.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
