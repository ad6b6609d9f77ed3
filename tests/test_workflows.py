"""The GitHub workflows are valid, and call commands that exist."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import run

WORKFLOWS = sorted((Path(__file__).parents[1] / ".github/workflows").glob("*.yml"))


def is_valid(*paths):
    command = [sys.executable, "-m", "check_jsonschema"]
    command += ["--builtin-schema", "vendor.github-workflows", *paths]
    return subprocess.run(command).returncode == 0


@pytest.mark.slow
def test_the_workflows_follow_the_schema(tmp_path):
    assert is_valid(*WORKFLOWS)
    broken = tmp_path / "broken.yml"
    broken.write_text(WORKFLOWS[0].read_text().replace("runs-on", "run-on"))
    assert not is_valid(broken)


def test_the_workflows_call_the_documented_commands():
    text = "".join(path.read_text() for path in WORKFLOWS)
    commands = re.findall(r"python run\.py \w+", text)
    assert len(commands) == 2
    assert all(command in run.__doc__ for command in commands)
