"""The tables and the picture of docs/performance.md."""

import platform
import re
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING

from benchmarks.timing import Row
from raterlens.cli.output import write_picture
from raterlens.common.workers import cores
from raterlens.diagnostics.plots.style import COLOURS, captioned, new_figure
from validation import manual

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE = manual.ROOT / "docs/performance.md"


def comparisons(rows: list[Row], skipped: list[str]) -> str:
    header = ["work", "raterlens", "beside", "ratio", "answer"]
    return "\n\n".join([manual.table([header, *map(_cells, rows)]), *skipped, _machine()])


def write_comparisons(rows: list[Row], skipped: list[str]) -> None:
    manual.rewrite({"comparisons": comparisons(rows, skipped)})
    write_picture(lambda: _plot(rows), _PAGE.with_suffix(".png"))


def write_costs(block: str) -> None:
    manual.rewrite({"costs": block})


def _cells(row: Row) -> list[str]:
    def amount(value: float, unit: str = row.unit) -> str:
        digits = 0 if value >= 20 else 1 if value >= 2 else 2 if value >= 0.01 else 3
        return f"{value:.{digits}f} {unit}".strip()

    return [
        row.work,
        amount(row.ours),
        f"{row.peer}: {amount(row.theirs)}" if row.theirs else "",
        amount(row.figure, "") if row.theirs else "",
        row.answer,
    ]


def _machine() -> str:
    cpus = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    processor = named[1] if named else platform.machine()
    return f"Measured on {cores()} cores of {processor}, with Python {platform.python_version()}."


def _plot(rows: list[Row]) -> "Figure":
    """Of the rows that have another program beside them."""
    rows = [row for row in rows if row.theirs and row.answer and "tenth" not in row.peer]
    gains = [row.figure if row.more_is_better else 1 / row.figure for row in rows]
    figure = new_figure(8, 1.2 + 0.6 * len(rows))
    axes = figure.subplots()
    labels = [fill(f"{row.work}; beside {row.peer}".replace("`", ""), 42) for row in rows]
    axes.axvline(1, color="0.5", linewidth=1)
    bars = axes.barh(labels, [gain - 1 for gain in gains], 0.55, left=1, color=COLOURS[0])
    axes.bar_label(bars, [f"{gain:.2g}" for gain in gains], padding=4)
    axes.set(xscale="log", xlabel="Speed of raterlens, as a multiple of the other's")
    axes.set_xticks(ticks := [0.1, 0.3, 1, 3, 10, 30], [f"{tick:g}" for tick in ticks])
    axes.set_xlim(min([*gains, 1]) / 2, 1.6 * max([*gains, 1]))
    axes.minorticks_off()
    axes.invert_yaxis()
    return captioned(figure, "")
