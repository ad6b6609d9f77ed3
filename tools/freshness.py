"""Whether saved outputs are those of a fresh run.

On the platform that saved them they must be identical. Another platform rounds
differently, which can move a last digit and send a Markov chain along another path.
"""

import csv
import importlib.metadata
import json
import os
import platform
import re
from collections.abc import Iterator
from decimal import Decimal

import llvmlite.binding
import numpy as np
from PIL import Image

from tools.outputs import RECORD, Outputs, figures_of
from tools.pages import Page, code_cells, digest

CHAINS_TAG = "markov-chains"
CHANCE_GAP, CHANCE_SHARE = 0.05, 0.1
PIXEL_GAP, PIXEL_SHARE = 64, 0.01

_PACKAGES = "numpy scipy numba pandas xarray statsmodels arch matplotlib pillow".split()  # noqa: SIM905
_PROCESSOR_SETTINGS = (
    "MORTLIB_QUICK_COMPILER",
    "NUMBA_CPU_NAME",
    "NUMBA_CPU_FEATURES",
    "OPENBLAS_CORETYPE",
    "NPY_DISABLE_CPU_FEATURES",
)
_NUMBER = re.compile(r"[-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")


def this_platform() -> dict[str, str]:
    """Describe what decides how this machine rounds and draws."""
    try:
        features = llvmlite.binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on some systems
        features = {}
    vectors = [f for f, on in features.items() if on and re.match("avx|fma|sve", f)]
    settings = [os.environ.get(name, "") for name in _PROCESSOR_SETTINGS]
    processor = llvmlite.binding.get_host_cpu_name()
    system = platform.system(), platform.machine(), *platform.libc_ver()
    return {
        "system": " ".join(filter(None, system)),
        "processor": f"{processor} {digest([*sorted(vectors), *settings])[:6]}",
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: importlib.metadata.version(name) for name in _PACKAGES},
    }


def differences(
    page: Page, saved: Outputs, fresh: Outputs, *, exact: bool = False
) -> list[str]:
    """Say where `saved` is out of date. `exact` makes no allowance for platforms."""
    if not saved.belong_to(page):
        return ["the code has changed"]
    if unmatched := set(saved.files()) ^ set(fresh.files()):
        return [f"only one run has {name}" for name in sorted(unmatched)]
    before, now = saved.record(), fresh.record()
    exact = exact or before["platform"] == now["platform"]
    tags = [cell.metadata.get("tags", []) for cell in code_cells(page.notebook())]
    steady = next((n for n, tag in enumerate(tags) if CHAINS_TAG in tag), len(tags) + 1)

    found, by_chance = [], []
    texts = zip(_texts(saved), _texts(fresh), strict=True)
    for (number, place, old), (_, _, new) in texts:
        if not exact and number >= steady:
            by_chance += _far_apart(old, new)
        elif old != new and (exact or not _within_rounding(old, new)):
            found.append(f"{place} differs")
    if by_chance and np.mean(by_chance) > CHANCE_SHARE:
        found.append(f"{np.mean(by_chance):.0%} of the chains' numbers have moved")
    if _verdicts(saved) != _verdicts(fresh):
        found.append("the scorecard's verdicts differ")

    if exact or before["platform"]["matplotlib"] == now["platform"]["matplotlib"]:
        cells = before["cells"] if exact else before["cells"][:steady]
        for name in (name for cell in cells for name in figures_of(cell)):
            if not _same_picture(saved, fresh, name, exact):
                found.append(f"{name} differs")
    return found


def _texts(outputs: Outputs) -> Iterator[tuple[int, str, str]]:
    """Yield the position, name and text of each cell and then of each table."""
    cells = outputs.record()["cells"]
    for number, cell in enumerate(cells):
        yield number, f"cell {number}", json.dumps(cell["outputs"], ensure_ascii=False)
    for name in outputs.files():
        if name != RECORD and not name.endswith(".png"):
            lines = (outputs.folder / name).read_text(encoding="utf-8").splitlines()
            yield len(cells), name, "\n".join(map(" | ".join, csv.reader(lines)))


def _verdicts(outputs: Outputs) -> list[tuple[str, str]]:
    """Return each scorecard row's status, which no platform may change."""
    paths = sorted(outputs.folder.glob("scorecard/*.csv"))
    tables = [csv.DictReader(p.read_text(encoding="utf-8").splitlines()) for p in paths]
    return [(row["item"], row["status"]) for table in tables for row in table]


def _numbers(text: str) -> list[Decimal]:
    found = _NUMBER.findall(text)
    return [Decimal(n.replace(",", "").replace("−", "-")) for n in found]


def _close(old: Decimal, new: Decimal, share: float) -> bool:
    """Allow one unit in the last printed place, or a share of the number's size."""
    unit = Decimal(10) ** min(int(n.as_tuple().exponent) for n in (old, new))
    return abs(old - new) <= max(unit, Decimal(share) * abs(old), Decimal("1e-9"))


def _within_rounding(old: str, new: str) -> bool:
    if _NUMBER.sub("#", old).split() != _NUMBER.sub("#", new).split():
        return False
    pairs = zip(_numbers(old), _numbers(new), strict=True)
    return all(_close(a, b, 1e-6) for a, b in pairs)


def _far_apart(old: str, new: str) -> list[bool]:
    """Say of each number with decimals whether it moved more than chance explains."""
    olds, news = _numbers(old), _numbers(new)
    if len(olds) != len(news):
        olds, news = ([n for n in ns if "." in str(n)] for ns in (olds, news))
    # Pair them first if possible: a table writes 80.00 as 80, in one run only.
    pairs = zip(olds, news, strict=False)
    far = [not _close(a, b, CHANCE_GAP) for a, b in pairs if "." in f"{a}{b}"]
    return far + [True] * abs(len(olds) - len(news))


def _same_picture(saved: Outputs, fresh: Outputs, name: str, exact: bool) -> bool:
    old, new = (
        np.asarray(Image.open(outputs.folder / name).convert("RGB"), dtype=int)
        for outputs in (saved, fresh)
    )
    if old.shape != new.shape:
        return False
    gaps = np.abs(old - new).max(axis=-1)
    return not gaps.any() if exact else bool((gaps > PIXEL_GAP).mean() < PIXEL_SHARE)
