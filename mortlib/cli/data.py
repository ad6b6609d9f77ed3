"""``mortlib data``."""

from pathlib import Path

import click

from mortlib.cli.options import examples
from mortlib.core.errors import InputError
from mortlib.core.files import atomic_path, shipped_path


@click.command(
    epilog=examples(
        "mortlib data",
        "mortlib data --list",
        "mortlib data --example deaths.csv",
        "mortlib data --addresses > files.tsv",
        "MORTLIB_DATA=~/censuses mortlib data",
    )
)
@click.option("--list", "list_only", is_flag=True, help="Only list; download nothing.")
@click.option(
    "--addresses",
    is_flag=True,
    help="Only print each file's name, SHA-256 and address, to fetch it elsewhere.",
)
@click.option(
    "--example",
    metavar="FILE.csv",
    help="Only write a small synthetic table to try the other commands on.",
)
def data(list_only: bool, addresses: bool, example: str | None) -> None:
    """Get the book's source files, and list what is present.

    Files are downloaded once into your cache, and checked against their SHA-256.
    Nothing is downloaded if MORTLIB_DATA names a folder of your own, or if
    MORTLIB_OFFLINE=1. MORTLIB_MIRROR can name a web folder to download from. The exit
    status is 1 if a download failed, and 2 if a file has the wrong hash.
    """
    if example is not None:
        _write_example(Path(example))
        return
    from mortlib.datasets import registry

    if addresses:
        for name, file in registry.status().iterrows():
            click.echo(f"{name}\t{file['sha256']}\t{file['url']}")
        click.echo(f"Save each under its name in {registry.folder()}", err=True)
        return
    forbidden = registry.why_not_download()
    download = not (list_only or forbidden)
    if download:
        click.echo(f"Getting any missing files into {registry.folder()} ...", err=True)
    files = registry.status(download=download)
    width = max(map(len, files.index))
    for name, file in files.iterrows():
        click.echo(f"{file['status']:8} {name:{width}}  {file['publisher'][:48]}")
    states = files["status"]
    present = (states == "present").sum()
    click.echo(f"{present} of {len(files)} files are present in {registry.folder()}")
    failed = (states != "present") if download else (states == "invalid")
    if failed.any():
        error = InputError if (states == "invalid").any() else click.ClickException
        advice = (
            "`mortlib data --addresses` prints each address and hash, to fetch the "
            "files elsewhere. MORTLIB_MIRROR can name a mirror."
        )
        raise error("\n".join([*registry.problems(files[failed]), advice]))
    if present < len(files) and forbidden:
        click.echo(f"Notice: {forbidden}", err=True)


def _write_example(path: Path) -> None:
    content = shipped_path("synthetic-example.csv").read_bytes()
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the example's name must end in .csv")
    try:
        if path.is_file() and path.read_bytes() != content:
            raise InputError(f"{path}: exists already; give the example another name")
        with atomic_path(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    click.echo(f"Wrote {path}: synthetic deaths, of no real population.", err=True)
