import os
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
SLOW_EXAMPLES = ("mortlib/models/underreporting/",)  # a docstring cannot carry a mark

os.environ["MORTLIB_OFFLINE"] = "1"
os.environ["MPLBACKEND"] = "Agg"
os.environ["MORTLIB_PROGRESS"] = "0"  # what a test sees must not depend on the cache

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Mark the slow docstring examples, and the tests that need third-party files."""
    for item in items:
        if item.nodeid.startswith(SLOW_EXAMPLES):
            item.add_marker(pytest.mark.slow)
        if {"checks", "samples", "real_data"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.real_data)


def shared_folder(name):
    if not (SHARED / name).is_dir():
        pytest.skip(f"third-party files in ../shared/{name} are absent")
    return SHARED / name


@pytest.fixture(scope="session")
def checks():
    return shared_folder("checks")


@pytest.fixture(scope="session")
def england(checks):
    """Men in England and Wales, aged 0-100, in 1961-2011."""
    from mortlib import MortalityData

    frame = pd.read_csv(checks / "stmomo_ew_males_1961_2011.csv")
    frame = frame.rename(columns={"central_exposure": "exposure"})
    return MortalityData.from_frame(frame)


@pytest.fixture(scope="session")
def samples():
    return shared_folder("samples")


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("MORTLIB_DATA"):
        pytest.skip("MORTLIB_DATA is not set")
    return Path(os.environ["MORTLIB_DATA"])
