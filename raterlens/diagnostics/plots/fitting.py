"""Pictures of how a fit came about: each prior against its posterior, and the path of EM."""

from typing import TYPE_CHECKING

import numpy as np

from raterlens.common.notices import InputError, brief
from raterlens.diagnostics.plots.style import COLOURS, DASHES, finish, new_figure
from raterlens.results.fit import Fit, require_fit
from raterlens.results.internals import refuse_if_extended

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DRAWS, _BINS, _COLUMNS, _MOST_PANELS = 1500, 30, 3, 36
_MOST_PATHS = 12


def plot_priors(fit: Fit) -> "Figure":
    """The headline figures, and any covariances and odds ratios, before and after the ratings.

    Where the two are alike, the figure comes from the prior. Fixed values are left out.
    """
    if require_fit(fit).method != "nuts":
        raise InputError(f"A posterior needs draws, and {fit.method} has none. Fit by nuts.")
    refuse_if_extended(
        fit.internals.extension, "A plot of the priors", "Use az.plot_prior_posterior."
    )
    bound, posterior = fit.internals.bound, fit.internals.estimates.sample()
    draw = bound.graph.prior_sampler(np.random.default_rng(fit.seed))
    draws = [draw() for _ in range(_DRAWS)]
    prior = {name: np.stack([values[name] for values in draws])[None] for name in draws[0]}

    panels = []
    for name in (*bound.settings.headline, "covariance", "odds_ratio"):
        if not (quantity := bound.quantities.get(name)):
            continue
        before, after = (
            quantity.flat(v).reshape(-1, len(quantity.index())).T for v in (prior, posterior)
        )
        keys = quantity.index().to_frame(index=False)
        for i, label in enumerate(quantity.flat_labels()):
            complement = name == "prevalence" and len(bound.coords["class"]) == 2
            if np.ptp(after[i]) < 1e-9 or (complement and keys["class"][i] == "0"):
                continue
            label = ", ".join(keys.drop(columns="class").iloc[i]) if complement else label
            if name == "odds_ratio":
                panels.append(
                    (f"log odds ratio\n{brief(label)}", np.log(before[i]), np.log(after[i]))
                )
            else:
                panels.append((f"{name}\n{brief(label)}".strip(), before[i], after[i]))

    shown, rows = panels[:_MOST_PANELS], -(-min(len(panels), _MOST_PANELS) // _COLUMNS)
    figure = new_figure(8.4, 1.5 * rows + 0.9)
    for number, (title, before, after) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, _COLUMNS, number)
        ends = (
            min(np.quantile(before, 0.002), after.min()),
            max(np.quantile(before, 0.998), after.max()),
        )
        axes.stairs(
            *np.histogram(before, _BINS // 2, ends, density=True),
            fill=True,
            color="0.8",
            label="prior",
        )
        axes.stairs(
            *np.histogram(after, _BINS, density=True),
            color=COLOURS[0],
            linewidth=1.5,
            label="posterior",
        )
        axes.set_title(title, fontsize=9, parse_math=False)
        axes.set_yticks([])
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    more = (
        f" These are the first {len(shown)} of {len(panels)}." if len(shown) < len(panels) else ""
    )
    return finish(
        figure, fit, f"The priors are simulated, before the classes are put in order.{more}"
    )


def plot_mcem(fit: Fit) -> "Figure":
    """The answers at each iteration from each start. Its table is `fit.trace`."""
    if fit.trace is None:
        raise InputError(f"A fit by {fit.method} has no iterations to plot. Use method='mcem'.")
    columns = [name for name in fit.trace if name != "draws" or fit.trace[name].any()][:_MOST_PATHS]
    rows = -(-len(columns) // 3)
    figure = new_figure(10, 1.2 + 2.4 * rows)
    for number, name in enumerate(columns):
        axes = figure.add_subplot(rows, 3, number + 1)
        for run, (start, path) in enumerate(fit.trace[name].groupby("start", sort=False)):
            path = path.droplevel("start").iloc[1 if name in ("draws", "log_likelihood") else 0 :]
            axes.plot(
                path,
                DASHES[run % 4],
                color=COLOURS[run % 4],
                label=start,
                marker=("." if len(path) < 5 else ""),
            )
        axes.set_title(name, parse_math=False, fontsize=11)
        axes.locator_params(axis="x", integer=True)
        if number + 3 >= len(columns):
            axes.set_xlabel("Iteration")
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(
        handles, labels, title="Start", loc="outside upper center", ncols=4, frameon=False
    )
    return finish(figure, fit, "")
