"""``mortlib read``."""

from typing import Any

import click

from mortlib.cli import outputs
from mortlib.cli.inputs import ReadingCommand, load_data, reading_options
from mortlib.cli.options import examples, value


@click.command(
    cls=ReadingCommand,
    epilog=examples(
        "mortlib read deaths.xlsx population.xlsx",
        "mortlib read Deaths_1x1.txt Population.txt --select year=2019 --out tidy.csv",
    ),
)
@value("--out -o", "FILE", "Write the plain table: .csv, .tsv or .xlsx.")
@reading_options
def read(files: tuple[str, ...], out: str | None, **options: Any) -> None:
    """Say how the files are understood.

    Shows which column is what, the totals, what is set aside, the keys, the ages and
    the kind of exposure. Every command reads the table of --out with no options.
    """
    outputs.check_outputs(files, (out, outputs.TABLES))
    piped = out == outputs.STANDARD_OUTPUT
    data = load_data(files, options, explain=not piped)
    click.echo(repr(data), err=piped)
    if out:
        outputs.write_table(data.to_frame(), out, synthetic=data.synthetic)
