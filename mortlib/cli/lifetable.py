"""``mortlib lifetable``."""

from typing import Any

import click

import mortlib
from mortlib.cli import outputs
from mortlib.cli.inputs import ReadingCommand, load_data, reading_options
from mortlib.cli.options import choice, examples, given, value
from mortlib.core.errors import InputError


def _by_sex(_: click.Context, __: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        if "=" not in text:
            return float(text)
        parts = (part.split("=") for part in text.split(","))
        return {sex.strip().lower(): float(number) for sex, number in parts}
    except ValueError:
        raise click.BadParameter(
            "give one number, or one for each sex as female=NUMBER,male=NUMBER"
        ) from None


@click.command(
    cls=ReadingCommand,
    epilog=examples(
        "mortlib lifetable deaths.csv --out tables.csv",
        "mortlib lifetable 2010-6-1.xls 2010-1-7.xls --out tables.xlsx --plot e0.png",
        "mortlib lifetable Deaths_1x1.txt Exposures_1x1.txt --select year=2019",
        "mortlib lifetable daten.csv --column age=Alter --column deaths=Gestorbene",
    ),
)
@outputs.out_option
@outputs.plot_option
@choice(
    "--ax",
    "coale-demeny midpoint chiang greville constant-hazard",
    "The rule for the years lived by those who die. [default: coale-demeny]",
)
@choice(
    "--old-ages",
    "auto pool li-bateman-liu kannisto",
    "How to close the table. [default: auto]",
)
@choice(
    "--missing",
    "raise skip",
    "Stop at a table that lacks some cells, or leave it out. [default: raise]",
)
@value(
    "--underreporting",
    "FACTOR",
    "The ratio of true to reported deaths: 1.15, or female=1.18,male=1.11.",
    callback=_by_sex,
)
@value(
    "--target-e0",
    "YEARS",
    "Scale each table's rates to this life expectancy; also by sex.",
    callback=_by_sex,
)
@outputs.level_option
@reading_options
def lifetable(files: tuple[str, ...], out: str, **options: Any) -> None:
    """Make a life table for every group in the files.

    The columns are the keys (year, region, residence, sex and any --key), then age,
    mx, qx, lx, dx, Lx, Tx, ex, ex_lower and ex_upper. The age is a group's first.
    """
    underreporting, target_e0 = options.pop("underreporting"), options.pop("target_e0")
    plot = outputs.plot_path(options.pop("plot"), out)
    outputs.check_outputs(files, (out, outputs.TABLES), (plot, outputs.FIGURES))
    if underreporting is not None and target_e0 is not None:
        raise InputError("give --underreporting or --target-e0, not both")
    data = load_data(files, options)

    from mortlib.plots.life_tables import plot_life_tables

    options = given(options)
    if target_e0 is not None:
        underreporting = mortlib.underreporting_factor(data, target_e0, **options)
    if underreporting is not None:
        data = mortlib.adjust_for_underreporting(data, underreporting)
    frame = mortlib.life_table(data, **options).to_frame()
    outputs.write_table(frame, out, synthetic=data.synthetic)
    outputs.write_figure(
        lambda: plot_life_tables(frame, options["level"], data.synthetic), plot
    )
