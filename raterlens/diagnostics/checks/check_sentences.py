"""What each check's table shows, in a sentence."""

import pandas as pd

from raterlens.common.notices import counted, listing

# What is compared, what each value belongs to, and the words for too high and too low.
_WORDS = {
    "correlation": ("correlation", "pair", "more correlated", "less correlated"),
    "agreement": ("agreement", "pair", "in closer agreement", "in poorer agreement"),
    "level_use": ("use", "level", "used more", "used less"),
    "total_score": ("frequency", "total score", "more common", "less common"),
    "patterns": ("frequency", "pattern", "more common", "less common"),
    "raters": (
        "correlation with the others",
        "rater",
        "closer to the others",
        "further from the others",
    ),
}
_NAMED = 4


def of_table(name: str, table: pd.DataFrame, source: str, has_accuracy: bool) -> str:
    """Say what a check's table shows. `source` is "model" or "prior"."""
    if name == "unanimous":
        return _of_unanimous(table.iloc[0], source)
    if name == "subjects":
        return _of_subjects(table)
    measure, unit, *directions = _WORDS[name]
    known = table.dropna(subset="p_value")
    undefined = len(table) - len(known)
    more = f" It is undefined for {undefined} more, where ratings never vary." if undefined else ""
    compared = counted(len(known), unit) + (" of single raters" if name == "level_use" else "")
    flagged = known[known["flagged"]].sort_values("p_value", kind="stable")
    if flagged.empty:
        return f"The {measure} is as the {source} expects for all {compared}.{more}"
    high = int((flagged["observed"] > flagged["expected"]).sum())
    counts = dict(zip(directions, (high, len(flagged) - high), strict=True))
    parts = [f"{n} {'is' if n == 1 else 'are'} {words}" for words, n in counts.items() if n]
    worst = flagged.iloc[0]
    digits = 0 if name in ("total_score", "patterns") else 2
    sentence = (
        f"Of {compared}, {' and '.join(parts)} than the {source} expects. The "
        f"clearest is {label(name, worst.name)}: {worst['observed']:.{digits}f} against "
        f"{worst['expected']:.{digits}f}.{more}"
    )
    if name == "correlation" and source == "model" and high > len(known) / 3:
        sentence += (
            " Raters share errors that the model leaves out, so it overstates accuracy."
            if has_accuracy
            else " Raters have more in common than the model allows for."
        )
    return sentence


def label(name: str, key: object) -> str:
    if not isinstance(key, tuple):
        return str(key)
    if name == "level_use":
        return f"level {key[1]} by {key[0]}"
    return f"{key[0]} with {'themself' if key[0] == key[1] else key[1]}"


def of_priors(table: pd.DataFrame) -> str:
    def named(driver: str) -> str:
        groups = table.groupby("quantity", sort=False)["driven_by"]
        counts = {name: (int((part == driver).sum()), len(part)) for name, part in groups}
        return listing(
            [f"{k} ({n} of {size})" if size > 1 else k for k, (n, size) in counts.items() if n]
        )

    sentences = []
    if driven := named("prior"):
        sentences.append(f"The priors, and not the ratings, drive {driven}.")
    if shared := named("both"):
        sentences.append(f"The priors matter beside the ratings for {shared}.")
    if not sentences:
        return "The ratings, and not the priors, drive every reported quantity."
    return " ".join([*sentences, "The default priors count here, as well as any that were stated."])


def _of_unanimous(row: pd.Series, source: str) -> str:
    verdict = (
        "in line with"
        if not row["flagged"]
        else "more than"
        if row["observed"] > row["expected"]
        else "fewer than"
    )
    return (
        f"The ratings are unanimous for {row['observed']:.0%} of subjects, {verdict} the "
        f"{row['lower']:.0%} to {row['upper']:.0%} that the {source} expects."
    )


def _of_subjects(table: pd.DataFrame) -> str:
    flagged = table.index[table["flagged"]]
    if flagged.empty:
        return (
            f"No subject's ratings are less likely than chance allows among {len(table):,}. "
            f"The least likely are those of {listing(list(table.index[:_NAMED]))}."
        )
    return (
        f"The ratings of {counted(len(flagged), 'subject')} are less likely than chance allows "
        f"among {len(table):,}: {listing(list(flagged), _NAMED)}. Check them for slips."
    )
