"""The commands that fit nothing: `describe`, and `score`, which uses a saved fit."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import raterlens as rl
from raterlens.cli import flags
from raterlens.cli.flags import Reading
from raterlens.cli.output import show, write_picture
from raterlens.common.destinations import check_outputs
from raterlens.common.notices import require_probability
from raterlens.report.blocks import Block, Code, figures, of_rows

_MOST_SCORES = 30


def describe(
    reading: Reading,
    all_measures: Annotated[
        bool, flags.switch("Output", "Add the less common measures.", "--all-measures")
    ] = False,
    pairs: Annotated[
        bool, flags.switch("Output", "Add each pair of raters' agreement.", "--pairs")
    ] = False,
    condition: Annotated[
        str | None, flags.flag("Design", "Ways of reading, each with its own measures.", "COL")
    ] = None,
    plot: flags.Plot = None,
    ci_prob: flags.CiProb = 0.95,
) -> None:
    """Show how a file is read, what it holds, and the classical kappas."""
    from raterlens.cli import documents
    from raterlens.diagnostics.classical.conditions import by_condition
    from raterlens.report.views.ratings import description, pair_table

    check_outputs(reading.sources, (plot, "picture"))
    ratings = reading.read([condition] if condition else ())
    tables = {
        "classical": rl.classical_agreement(
            ratings, all_measures=all_measures, ci_prob=ci_prob, condition=condition
        )
    }
    if pairs:
        measure = partial(rl.pairwise_agreement, ci_prob=ci_prob)
        tables["pairs"] = (
            by_condition(measure, ratings, condition) if condition else measure(ratings)
        )
    if reading.json:
        records = {name: documents.records(table) for name, table in tables.items()}
        show(documents.of_ratings(ratings) | {"ci_prob": ci_prob} | records, ratings.warnings)
    else:
        blocks = description(ratings, tables["classical"], ci_prob)
        show([*blocks, pair_table(tables["pairs"])] if pairs else blocks, ratings.warnings)
    if plot:
        from raterlens.diagnostics.plots.overview import MOST_DIFFERENCED

        measured = ratings.codes.continuous and 1 < len(ratings.raters) <= MOST_DIFFERENCED
        if measured or "concordance" in tables["classical"].index:
            write_picture(partial(rl.plot_differences, ratings, ci_prob=ci_prob), plot)
        else:
            write_picture(partial(rl.plot_ratings, ratings), plot)


def score(
    reading: Reading,
    saved: Annotated[Path, typer.Argument(help="A fit kept with --save.", metavar="FIT.nc")],
    scores: flags.Scores = None,
    new_prevalence: Annotated[
        bool,
        flags.switch(
            "Model",
            "Estimate the prevalence in their population, and among them.",
            "--new-prevalence",
        ),
    ] = False,
    ci_prob: flags.CiProb = 0.95,
) -> None:
    """Give new subjects' classes from a saved fit, without fitting again."""
    from raterlens.cli import documents
    from raterlens.common.display import title_of
    from raterlens.report.views.ratings import introduction
    from raterlens.report.views.view import view_of
    from raterlens.results.scoring import new_batch, read_for

    require_probability("--ci-prob", ci_prob)
    check_outputs([*reading.sources, saved], (scores, "table"))
    fit = rl.load(saved)
    new = read_for(fit.ratings, reading.file, reading.choices)
    scorer = partial(fit.score, new, ci_prob=ci_prob, new_prevalence=new_prevalence)
    table = view_of(fit).scores(scorer, verdict=not new_prevalence)
    batch = new_batch(fit.internals, new, ci_prob) if new_prevalence else None
    if scores:
        rl.write_tables(table, scores)
    notices = documents.scoring_notices(fit, new)
    if reading.json:
        tables = {"new_prevalence": batch.prevalence, "new_share": batch.share} if batch else {}
        extra = {key: documents.records(table) for key, table in tables.items()}
        show(documents.of_scores(fit, new, table, notices) | extra, notices)
        return
    blocks: list[Block] = [introduction(new)]
    same = "to come from the same population"
    if batch:
        caption = "The prevalence, allowing for the uncertainty about the raters"
        both = {
            "In the population that they come from": batch.prevalence,
            "Among these subjects": batch.share,
        }
        blocks.append(figures(caption, "", both))
        same = "to differ from the old only in their prevalence"
    blocks += [
        of_rows("", ["Subject", *table.columns], table.itertuples(), most=_MOST_SCORES),
        f"Scored by {title_of(fit)}. The new subjects are taken {same}, and the raters to "
        "rate as they did.",
        Code(f"All are in {scores}" if scores else "--scores PATH.csv writes them to a file."),
    ]
    show(blocks, notices)
