"""Normalising the text of a cell, so that its spellings can be compared."""

import functools
import re
import tomllib
import unicodedata
from importlib.resources import files

VOCABULARY = tomllib.loads((files(__package__) / "vocabulary.toml").read_text("utf-8"))

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−~〜", "-"))
# Unicode's folding would make 1231 of 123¹, and 51 of 5①.
_RAISED = dict.fromkeys(map(ord, "⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅₆₇₈₉ªºᵃᵇᶜᵈᵉᵖʳ①②③④⑤⑥⑦⑧⑨⑩"), "*")
_FOOTNOTE = re.compile(
    r"(?<=\S)(?: ?(?:[*†‡§]|\((?:\*|[a-z1-9])\)|\[[a-z1-9]\]|[a-z]/|\*\))){1,4}$"
)
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\ufeff]")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")


def as_text(cell: object) -> str:
    """Give a cell's text as its author sees it: trimmed, and 12 rather than 12.0."""
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if type(cell) is str and cell.isascii() and cell.isprintable():
        return cell.strip()
    text = _CONTROLS.sub(" ", _INVISIBLE.sub("", str(cell)))
    return unicodedata.normalize("NFC", text).strip()


def fold(cell: object) -> str:
    """Lose letter case, full-width forms and the kind of dash."""
    if (text := as_text(cell)).isascii():
        return text.lower().replace("~", "-")
    text = text.translate(_RAISED)
    return unicodedata.normalize("NFKC", text).casefold().translate(_DASHES)


def unmarked(cell: object) -> str:
    """Fold a label and lose its footnote mark, as in ``85+*`` or ``2020 (p)``."""
    return _FOOTNOTE.sub("", fold(cell))


def squash(cell: object) -> str:
    """Keep letters and digits alone, for looking a word up."""
    return re.sub(r"[\W_]+", "", fold(cell))


def look_up(topic: str, cell: object) -> str | None:
    """Say what a cell means among one topic's spellings in the vocabulary."""
    return _spellings(topic).get(squash(cell))


@functools.cache
def _spellings(topic: str) -> dict[str, str]:
    return {word: k for k, words in VOCABULARY[topic].items() for word in words.split()}
