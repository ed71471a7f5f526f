"""`raterlens score`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import raterlens as rl
from raterlens.cli import files, options
from raterlens.cli.job import Reading
from raterlens.cli.output import show
from raterlens.common.notices import require_probability


def score(
    reading: Reading,
    saved: Annotated[Path, typer.Argument(help="A fit kept with --save.", metavar="FIT.nc")],
    scores: options.Scores = None,
    new_prevalence: Annotated[
        bool,
        options.switch("Model", "Estimate the new subjects' own prevalence.", "--new-prevalence"),
    ] = False,
    ci_prob: options.CiProb = 0.95,
) -> None:
    """Give new subjects' classes from a saved fit, without fitting again."""
    from raterlens.cli import documents
    from raterlens.cli.text import score_text
    from raterlens.common.spreadsheets import check_table_name
    from raterlens.report.tables import score_table
    from raterlens.results.new_batch import prevalence_notices
    from raterlens.results.scoring import read_for

    require_probability("--ci-prob", ci_prob)
    check_table_name(scores)
    files.check_outputs([*reading.sources, saved], scores)
    fit = rl.load(saved)
    new = read_for(fit.ratings, reading.file, reading.choices)
    scorer = partial(fit.score, new, ci_prob=ci_prob, new_prevalence=new_prevalence)
    table = score_table(fit, scorer, with_verdict=not new_prevalence)
    shares = fit.new_prevalence(new, ci_prob=ci_prob) if new_prevalence else None
    if scores:
        rl.write_tables(table, scores)
    notices = documents.scoring_notices(fit, new)
    notices += prevalence_notices(new) if new_prevalence else []
    if reading.json:
        extra = {} if shares is None else {"new_prevalence": documents.records(shares)}
        show(documents.of_scores(fit, new, table, notices) | extra, notices)
    else:
        show(score_text.of_scores(fit, new, table, scores, shares), notices)
