"""The arguments and options of every command that reads users' files."""

from typing import TYPE_CHECKING, Any

import click

from mortlib.cli.outputs import together
from mortlib.core.errors import InputError

if TYPE_CHECKING:
    from mortlib.core.data import MortalityData

_READING = (
    "keys",
    "ignore",
    "holds",
    "sheet",
    "encoding",
    "decimal",
    "blank",
    "absent",
    "rate_per",
    "sex_codes",
    "exposure_kind",
)
_SHARED = {*_READING, "column", "select", "sum_over", "open_age"}


class ReadingCommand(click.Command):
    """A command whose help lists its own options apart from those for reading."""

    def format_options(
        self, ctx: click.Context, formatter: click.HelpFormatter
    ) -> None:
        """Write the two lists."""
        for title, shared in (("Options", False), ("Reading the files", True)):
            records = [
                record
                for param in self.get_params(ctx)
                if isinstance(param, click.Option)
                and (param.name in _SHARED) == shared
                and (record := param.get_help_record(ctx))
            ]
            with formatter.section(title):
                formatter.write_dl(records)


def pairs(_: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
    """Split repeated NAME=VALUE options."""
    for text in texts:
        if "=" not in text:
            raise click.BadParameter(f"write it as {param.metavar}, not {text!r}")
    return [tuple(part.strip() for part in text.split("=", 1)) for text in texts]


def _codes(context: click.Context, param: click.Parameter, text: str | None) -> Any:
    return dict(pairs(context, param, tuple(text.split(",")))) if text else None


reading_options = together(
    click.argument("files", nargs=-1, required=True, metavar="FILE..."),
    click.option(
        "--key",
        "keys",
        multiple=True,
        metavar="HEADING",
        help="A column that splits people further, such as education. Repeatable.",
    ),
    click.option(
        "--column",
        multiple=True,
        metavar="NAME=HEADING",
        callback=pairs,
        help="Name a column that is not recognised, as deaths=Gestorbene. Repeatable.",
    ),
    click.option(
        "--ignore",
        multiple=True,
        metavar="HEADING",
        help="Leave out a column. Repeatable.",
    ),
    click.option(
        "--holds",
        multiple=True,
        type=click.Choice(["deaths", "exposure", "rate", "qx", "lx"]),
        help="What a file's numbers are, if nothing in it says. Once for each file.",
    ),
    click.option("--sheet", metavar="NAME", help="Read only this sheet of a workbook."),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The encoding of text, such as gbk or cp1251.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--blank",
        type=click.Choice(["missing", "zero"]),
        help="What an empty cell means. [default: zero in census tables, else missing]",
    ),
    click.option(
        "--absent",
        type=click.Choice(["missing", "zero"]),
        help="What it means that a cell of deaths has no row. [default: missing]",
    ),
    click.option(
        "--rate-per",
        type=float,
        metavar="N",
        help="Rates are per N people, such as 1000, or 1.",
    ),
    click.option(
        "--sex-codes",
        metavar="CODE=SEX,...",
        callback=_codes,
        help="What the codes for the sexes mean, as 1=male,2=female.",
    ),
    click.option(
        "--exposure-kind",
        type=click.Choice(["person-years", "census-day", "census-day-shifted"]),
        help="Time lived, or the population at the end of the year of the deaths; "
        "shifted also makes the survivors half a year younger. "
        "[default: census-day-shifted in census tables, else person-years]",
    ),
    click.option(
        "--select",
        multiple=True,
        metavar="KEY=LABELS",
        callback=pairs,
        help="Use part of the data: sex=male, region=Anhui,Hebei, year=1990:2019 or "
        "age=60: (60 and over). Repeatable.",
    ),
    click.option(
        "--sum",
        "sum_over",
        multiple=True,
        metavar="KEY",
        help="Add up over a key, after --select. Repeatable.",
    ),
    click.option(
        "--open-age",
        type=int,
        metavar="AGE",
        help="Add up this age and all older ones into the open group.",
    ),
)


def load_data(
    files: tuple[str, ...], options: dict[str, Any], explain: bool = False
) -> "MortalityData":
    """Read the files, taking the options for reading out of `options`."""
    from mortlib.io import read
    from mortlib.io.options import Options
    from mortlib.io.reader import read_with
    from mortlib.io.stage4_grid.selection import find_key

    reading = {name: options.pop(name) for name in _READING}
    reading |= {"columns": dict(options.pop("column")), "select": {}}
    for name, text in options.pop("select"):
        reading["select"].setdefault(name, []).append(text)
    if explain:
        data = read_with(files, Options.of(**reading), click.echo)
    else:
        data = read(*files, **reading)
    if keys := options.pop("sum_over"):
        data = data.sum(*(find_key("--sum", name, data.keys) for name in keys))
    if (open_age := options.pop("open_age")) is not None:
        if open_age not in data.ages:
            raise InputError(f"--open-age: no age group starts at {open_age}")
        data = data.regroup_ages(data.ages[data.ages <= open_age])
    return data
