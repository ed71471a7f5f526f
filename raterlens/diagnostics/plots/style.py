"""What all plots share."""

from functools import cache
from textwrap import fill
from typing import TYPE_CHECKING, cast

from raterlens.common.notices import InputError, affecting_estimates, listing, visible
from raterlens.models.core.model import in_plain_words
from raterlens.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart. Series differ in their
# markers or dashes too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
MARKERS = "oDs^vP*X"
DASHES = ("-", "--", ":", "-.")

_WIDE_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "WenQuanYi Micro Hei"),
    *("PingFang SC", "Hiragino Sans GB", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS"),
)


def new_figure(width: float, height: float) -> "Figure":
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def new_panels(
    width: float, height: float, count: int = 1, columns: int = 0, ax: "Axes | None" = None
) -> tuple["Figure", list["Axes"]]:
    """A new figure with so many panels, by default in one row; or else the user's own one."""
    if ax is None:
        figure, columns = new_figure(width, height), columns or count
        return figure, [
            figure.add_subplot(-(-count // columns), columns, k + 1) for k in range(count)
        ]
    if count > 1:
        raise InputError(f"This plot has {count} panels, so it cannot go on one `ax`.")
    return cast("Figure", ax.get_figure(root=True)), [ax]


def finish(figure: "Figure", fit: Fit, note: str, ax: "Axes | None" = None) -> "Figure":
    """Add a caption that says which fit this is, and whether it had warnings."""
    codes = listing(
        list(dict.fromkeys(notice.code for notice in affecting_estimates(fit.warnings)))
    )
    caution = f" Read the fit's warnings: {codes}." if codes else ""
    return captioned(
        figure, f"From the {in_plain_words(fit.model)}, fitted by {fit.method}. {note}{caution}", ax
    )


def captioned(figure: "Figure", caption: str, ax: "Axes | None" = None) -> "Figure":
    """A figure in which the user gave an `ax` gets no caption, and keeps its other panels."""
    from matplotlib.text import Text

    if caption and ax is None:
        caption = fill(caption, int(figure.get_figwidth() * 14))
        figure.supxlabel(caption, fontsize=8.5, color="0.3", parse_math=False)
    for axes in [ax] if ax else figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        for axis in (axes.xaxis, axes.yaxis):  # which would write their labels afresh
            names = [label.get_text() for label in axis.get_ticklabels()]
            if (shown := [*map(_legible, names)]) != names:
                axis.set_ticks(axis.get_ticklocs(), shown)
    for text in (ax or figure).findobj(Text):
        text.set_text(_legible(text.get_text()))
        text.set_usetex(False)  # labels are the user's text, and no LaTeX
        if not text.get_text().isascii():
            text.set_fontfamily([*text.get_fontfamily(), *_fallback_fonts()])
    return figure


def interval_note(kind: str, ci_prob: float, present: bool) -> str:
    return f"{kind} {100 * ci_prob:g}% intervals." if present else "No intervals."


def _legible(text: str) -> str:
    """The text with an escape for each letter that no font has. A browser finds its own fonts."""
    import matplotlib

    if (text := visible(text)).isascii() or matplotlib.rcParams["svg.fonttype"] == "none":
        return text
    known = _letters((*matplotlib.rcParams["font.family"], *_fallback_fonts()))
    return "".join(x if x.isascii() or ord(x) in known else ascii(x)[1:-1] for x in text)


@cache
def _letters(families: tuple[str, ...]) -> set[int]:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    fonts = (get_font(findfont(FontProperties(family=[family]))) for family in families)
    return {letter for font in fonts for letter in font.get_charmap()}


@cache
def _fallback_fonts() -> list[str]:
    """The installed fonts that have the Chinese, Japanese and Korean letters."""
    from matplotlib.font_manager import fontManager

    return [name for name in _WIDE_FONTS if name in fontManager.get_font_names()]
