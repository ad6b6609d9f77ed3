"""What the book says of its repository, whose address ``MORTLIB_REPOSITORY`` gives."""

import os
import re

import nbformat

from tools.pages import BuildError

SOURCE_BRANCH = "main"
# Colab opens only notebooks that are in a repository, and the built book has them.
PAGES_BRANCH = "gh-pages"
_GITHUB = "https://github.com/"


def address() -> str:
    """Return the repository's address, or ``""`` if none is set."""
    given = os.environ.get("MORTLIB_REPOSITORY", "").rstrip("/").removesuffix(".git")
    if given and not re.fullmatch(rf"{re.escape(_GITHUB)}[\w.-]+/[\w.-]+", given):
        raise BuildError(f"MORTLIB_REPOSITORY must have the form {_GITHUB}OWNER/NAME")
    return given


def colab_address(path: str) -> str:
    """Return the address that opens a notebook of the published book in Colab."""
    name = address().removeprefix(_GITHUB)
    return f"https://colab.research.google.com/github/{name}/blob/{PAGES_BRANCH}/{path}"


def install_cell() -> nbformat.NotebookNode:
    """Return a cell that installs what the chapters import, unless it is there."""
    source = (
        "from importlib.util import find_spec\n\n"
        'if not (find_spec("mortlib") and find_spec("pymort")):\n'
        f'    %pip install --quiet pymort "mortlib @ git+{address()}"'
    )
    return nbformat.v4.new_code_cell(source, id="install")
