"""Keeping users' names as they are in a figure."""

import numbers
from typing import TYPE_CHECKING

from mortlib.core.errors import notify

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# What Linux, Windows and macOS usually have, best first.
CHINESE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans SC",
    "Source Han Sans SC",
    "Microsoft YaHei",
    "PingFang SC",
    "Hiragino Sans GB",
    "Noto Sans CJK JP",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "SimHei",
    "Arial Unicode MS",
    "Droid Sans Fallback",
)


def label_text(key: object, label: object) -> str:
    """Write a label for a legend, where a bare number would say nothing."""
    return f"{key} {label}" if isinstance(label, numbers.Number) else str(label)


def plain(text: object, ax: "Axes | None" = None) -> str:
    r"""Prepare a name so that Matplotlib draws it as it is written.

    Dollar signs do not start a formula, and a leading underscore does not hide a
    legend entry. For characters that the current font lacks, an installed Chinese font
    becomes the fallback, in later figures and in the current one (or that of `ax`).
    If there is none, they are written as escapes such as ``\u5317``, and a notice names
    the font to install.

    Examples
    --------
    >>> print(plain("$x$"))
    \$x\$
    """
    text = str(text)
    if not text.isascii():
        for letter in _find_glyphs(text, ax):
            text = text.replace(letter, letter.encode("unicode_escape").decode())
    if text.startswith("_"):
        text = "\N{ZERO WIDTH SPACE}" + text
    return text.replace("$", r"\$")


def _lacking(characters: set[str], family: str) -> set[str]:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties(family=[family])))
    return {letter for letter in characters if not font.get_char_index(ord(letter))}


def _find_glyphs(text: str, ax: "Axes | None") -> set[str]:
    """Add fallback fonts for `text`, and return the characters that none has."""
    import matplotlib.pyplot as plt
    from matplotlib.font_manager import fontManager
    from matplotlib.text import Text

    families = list(plt.rcParams["font.family"])
    lacking = _lacking({letter for letter in text if letter.isprintable()}, families[0])
    if not lacking:
        return lacking
    installed = {font.name for font in fontManager.ttflist}
    fallbacks = []
    for family in families[1:] + [name for name in CHINESE_FONTS if name in installed]:
        if lacking and (left := _lacking(lacking, family)) != lacking:
            lacking = left
            fallbacks.append(family)
    if lacking:
        notify(
            "Some names cannot be drawn, because no font was found for their "
            f"characters. For Chinese, install {CHINESE_FONTS[0]} (on Debian, "
            "fonts-noto-cjk) and delete Matplotlib's font cache; for another script, "
            "add its font to matplotlib.rcParams['font.family']."
        )

    def extended(current: list[str]) -> list[str]:
        return list(dict.fromkeys([*current, *fallbacks]))

    plt.rcParams["font.family"] = extended(families)
    # Titles and tick labels exist, with their fonts, before they are given any text.
    figure = ax.figure if ax else plt.gcf() if plt.get_fignums() else None
    for existing in figure.findobj(Text) if figure else ():
        existing.set_fontfamily(extended(existing.get_fontfamily()))
    return lacking
