"""The public names: documented, as they were released, and no burden on start-up."""

import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import mortlib as ml
from mortlib.models import registry
from tests.helpers import surface

TESTS = Path(__file__).parent
LISTED = surface.manual_names(TESTS.parent)
RELEASED = json.loads((TESTS / "data" / "released-surface.json").read_text())


def test_every_exported_name_is_in_the_manual():
    exported = {
        f"{module.__name__}.{name}"
        for module in (ml, ml.datasets, ml.plots)
        for name in module.__all__
        if callable(getattr(module, name))
    }
    assert exported - set(LISTED) == set()


@pytest.mark.parametrize("name", LISTED)
def test_every_name_in_the_manual_exists(name):
    assert pkgutil.resolve_name(name).__doc__


def test_every_public_name_has_an_example_for_pytest_to_run():
    assert [n for n in LISTED if ">>>" not in pkgutil.resolve_name(n).__doc__] == []


def test_importing_loads_nothing_heavy():
    heavy = "{'numba', 'pandas', 'matplotlib', 'statsmodels'}"
    code = f"import sys, mortlib; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"[]"


def broken_calls(released, today):
    """Say why a call that suited the released parameters might not suit today's."""
    now = {name: (i, kind, default) for i, (name, kind, default) in enumerate(today)}
    for position, (name, kind, default) in enumerate(released):
        if "VAR" in kind:
            if kind not in [other for _, other, _ in today]:
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (position, kind):
            yield f"{name} has moved"
        elif now[name][1] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is no longer a keyword"
        elif default not in (None, now[name][2]):
            yield f"{name} defaults to {now[name][2]}, not {default}"
    known = [name for name, _, _ in released]
    for name, kind, default in today:
        if name not in known and default is None and "VAR" not in kind:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("today", "problems"),
    [
        (lambda a, b=1, new=0, *, c=2, **more: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1, **more: 0, ["c is gone"]),
        (lambda a, new=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=1, *, c=3: 0, ["c defaults to 3, not 2"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
    ],
)
def test_what_counts_as_a_broken_call(today, problems):
    released = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert list(broken_calls(released, surface.parameters(today))) == problems


def test_released_names_take_the_released_arguments():
    problems = []
    for path, released in RELEASED["names"].items():
        try:
            today = surface.parameters(pkgutil.resolve_name(path))
        except (AttributeError, ImportError):
            problems.append(f"{path} is gone")
            continue
        if released is not None:
            found = ["not callable"] if today is None else broken_calls(released, today)
            problems += [f"{path}: {problem}" for problem in found]
    # The old default gave life expectancies of over 110 years; "pool" still does.
    corrected = "mortlib.life_table: old_ages defaults to 'auto', not 'pool'"
    assert problems == [corrected]


def test_released_commands_take_the_released_flags():
    released, today = RELEASED["flags"], surface.flags()
    assert [name for name in released if name not in today] == []
    for name, new in today.items():
        old = released.get(name)
        if old is None:
            command = name.rpartition(" ")[0]
            assert not (new.get("required") and command in released), name
        elif old:
            assert new["values"] == old["values"], name
            assert old["default"] in (None, new["default"]), name
            assert new["repeats"] >= old["repeats"], name
            assert new["required"] <= old["required"], name
            assert not new["choices"] or {*old["choices"]} <= {*new["choices"]}, name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_released_columns_and_attributes_are_still_there(tmp_path):
    columns, attributes = surface.results(tmp_path)
    for table, released in RELEASED["columns"].items():
        assert columns[table][: len(released)] == released, table  # new ones go last
    for thing, released in RELEASED["attributes"].items():
        assert set(released) - set(attributes[thing]) == set(), thing


def test_every_model_is_a_public_name():
    for name in registry.MODELS | registry.REGRESSIONS:
        model = registry.model_class(name)
        assert getattr(ml, model.__name__) is model
