"""Choosing part of the data by labels as a user would type them."""

from collections.abc import Mapping, Sequence
from typing import Any

from mortlib.core.data import MortalityData
from mortlib.core.errors import InputError
from mortlib.io.parsing.key_labels import NAME_PARSERS, UNKNOWN, Special
from mortlib.io.parsing.text import fold
from mortlib.io.stage4_grid.grid import Grid, show


def narrow(grid: Grid, choices: Mapping[str, list[str]], next_year: bool) -> None:
    """Drop the populations that are not wanted, before they bear on those that are."""
    for axis, names in list(grid.labels.items()):
        texts = [t for k in choices if fold(k) == fold(axis) for t in choices[k]]
        have = [name for name in names if not isinstance(name, Special)]
        if axis == "age" or not texts or not have or UNKNOWN in names:
            continue
        wanted = {label for text in texts for label in _labels(have, str(axis), text)}
        if axis == "year" and next_year:
            wanted |= {y for y in have for year in wanted if year < y <= year + 1}
        if wanted <= set(have):
            grid.drop(axis, [i for i, name in enumerate(names) if name not in wanted])


def select(data: MortalityData, choices: Mapping[str, list[str]]) -> MortalityData:
    """Keep the chosen labels of each key, and of age."""
    chosen: dict[str, dict[Any, None]] = {}
    for name, texts in choices.items():
        key = find_key("--select", name, (*data.keys, "age"))
        have = data.dataset[key].values.tolist()
        labels = (label for text in texts for label in _labels(have, key, text))
        chosen.setdefault(key, {}).update(dict.fromkeys(labels))
    return data.sel(**{k: list(v) for k, v in chosen.items()}) if chosen else data


def find_key(flag: str, name: str, keys: Sequence[str]) -> str:
    """Find the key that an option names, in any letter case."""
    for key in sorted(keys, key=lambda key: key != name):
        if key.casefold() == name.casefold():
            return key
    have = f"only {', '.join(keys)}" if keys else "nor any other"
    raise InputError(f"{flag}: the data have no key {name!r}, {have}")


def _labels(have: list[Any], key: str, text: str) -> list[Any]:
    """Read the labels of one --select, as the reader would have read them."""
    if key not in ("year", "age"):
        known = {fold(label): label for label in have}
        known |= {str(label): label for label in have}

        def find(part: str) -> Any:
            meant = str(NAME_PARSERS.get(key, str)(part) or part)
            return known.get(part, known.get(meant, known.get(fold(part), meant)))

        parts = [text] if fold(text) in known else text.split(",")
        return [find(part.strip()) for part in parts]
    labels = []
    for part in text.split(","):
        first, colon, last = part.replace("-", ":").partition(":")
        try:
            low = float(first or "-inf")
            high = float(last or "inf") if colon else low
        except ValueError:
            raise InputError(
                f"--select: {part!r} is not a number, or a range such as 1990:2019"
            ) from None
        found = [label for label in have if low <= label <= high]
        if not found:
            raise InputError(
                f"--select: there is no {key} {part}; the data run from "
                f"{show(have[0])} to {show(have[-1])}"
            )
        labels += found
    return labels
