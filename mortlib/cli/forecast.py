"""``mortlib forecast``."""

import inspect
from typing import Any

import click

from mortlib.cli import outputs
from mortlib.cli.options import choice, count, examples, given, switch, value
from mortlib.core.errors import InputError


@click.command(
    epilog=examples(
        "mortlib forecast fit.nc --to 2040 --out forecast.csv",
        "mortlib forecast fit.nc --to 2050 --seed 1 --out forecast.xlsx --plot",
        "mortlib forecast fit.nc --to 2040 --jump-off fitted --level 0.8",
    )
)
@click.argument("saved", metavar="FIT.nc")
@value("--to", "YEAR", "The last year to forecast.", type=int, required=True)
@outputs.out_option
@outputs.plot_option
@count(
    "--seed",
    "The seed of the simulated paths. [default: the fit's seed, else 0]",
    0,
)
@outputs.level_option
@count(
    "--draws",
    "The number of paths. [default: 1000, or one for each draw of a posterior]",
    least=2,
)
@choice(
    "--jump-off",
    "observed fitted",
    "lee-carter, apc: the rates to start from. [default: observed; for apc, fitted]",
)
@choice(
    "--bounds",
    "cautious unbiased wide narrow student",
    "lee-carter: how to treat the error of sigma. [default: cautious]",
)
@switch(
    "--drift-uncertainty",
    "lee-carter, apc: include the error of the drift. [default: yes]",
)
@count(
    "--bootstrap",
    "lee-carter, apc: include the error of the parameters, from N refits.",
    0,
)
@choice(
    "--cohort-process",
    "arima ar1",
    "apc: how the cohort effects go on. [default: arima]",
)
@value(
    "--source",
    "NAME",
    "state-space: forecast what this source would record. [default: the least noisy]",
)
@value(
    "--anchor",
    "SOURCE",
    "state-space: take the drift and the start from this source's years alone.",
)
@switch(
    "--observation-error", "state-space: include the source's own noise. [default: yes]"
)
@switch(
    "--parameter-uncertainty",
    "state-space: include the error of the parameters. [default: yes]",
)
@click.option(
    "--national",
    is_flag=True,
    default=None,
    help="hierarchical: forecast the nation in place of its regions.",
)
@choice(
    "--uncertainty",
    "spread steps posterior",
    "hierarchical: the rule for future shocks. "
    "[default: steps from ten dates, else spread]",
)
@value(
    "--break-year",
    "YEAR",
    "hierarchical: extend only the trend since this year.",
    type=float,
)
def forecast(saved: str, to: int, out: str, level: float, **options: Any) -> None:
    """Forecast death rates and life expectancy from a saved fit.

    The columns are the keys, then year, age, mx, mx_lower, mx_upper, ex, ex_lower and
    ex_upper, for each year after the last observed. The same fit and options always
    give the same table.
    """
    plot = outputs.plot_path(options.pop("plot"), out)
    outputs.check_outputs([saved], (out, outputs.TABLES), (plot, outputs.FIGURES))

    from mortlib.models.registry import load

    fit = load(saved)
    options = given(options)
    seed = options.pop("seed", fit.options.get("seed") or 0)
    accepted = inspect.signature(fit.forecast).parameters
    for name in options:
        if "to" in accepted and name not in accepted:
            raise InputError(
                f"{saved}: holds a {fit.model} fit, to which "
                f"--{name.replace('_', '-')} does not apply"
            )
    try:
        result = fit.forecast(to=to, seed=seed, **options)
    except InputError as error:
        raise InputError(f"{saved}: {error}") from None
    outputs.write_table(result.to_frame(level), out, synthetic=result.synthetic)
    outputs.write_figure(lambda: result.plot(level=level), plot)
