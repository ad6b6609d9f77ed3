"""``mortlib fit``, with a command for each model in the registry."""

import dataclasses
from typing import TYPE_CHECKING, Any, cast

import click

import mortlib
from mortlib.cli import outputs
from mortlib.cli.inputs import ReadingCommand, load_data, reading_options
from mortlib.cli.options import count, examples, given, switch, together, value
from mortlib.core.errors import InputError, quote, some
from mortlib.models.registry import MODELS, model_class

if TYPE_CHECKING:
    import pandas as pd

    from mortlib.core.data import MortalityData

_RUN = ("seed", "chains", "warmup", "draws", "thin", "threads", "progress")


result_options = together(
    value("--out -o", "FIT.nc", "Where to save the fit, as netCDF.", required=True),
    outputs.plot_option,
    value(
        "--summary", "FILE", "Also write the table of parameters: .csv, .tsv or .xlsx."
    ),
    value(
        "--expectancy",
        "FILE",
        "Also write the fitted life expectancy at the first age.",
    ),
)
forecast_seed_option = count(
    "--seed", "This fit draws nothing; the seed is saved for its forecasts.", 0
)
sampler_options = together(
    count("--seed", "The seed. Without one, a fresh one is drawn and saved.", 0),
    count("--chains", "The number of chains. [default: 4]"),
    count("--warmup", "Sweeps to discard at the start of each chain.", 0),
    count("--draws", "Draws to keep from each chain."),
    count("--thin", "Sweeps for each draw that is kept."),
    count("--threads", "The most cores that the fit may use. [default: all]"),
    switch("--progress", "Show a progress bar. [default: in a terminal]"),
)


_COHERENT = "Give the populations of this key one trend, as li-lee does. Repeatable."
_coherent_option = value("--coherent", "KEY", _COHERENT, multiple=True)


class _Models(click.Group):
    """Makes a model's command when it is asked for, since that imports the model."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(MODELS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in MODELS else None

    def format_commands(
        self, ctx: click.Context, formatter: click.HelpFormatter
    ) -> None:
        with formatter.section("Models"):
            formatter.write_dl([(name, line) for name, (_, line) in MODELS.items()])


@click.group(
    cls=_Models,
    subcommand_metavar="MODEL FILE... --out FIT.nc",
    epilog=examples(
        "mortlib fit lee-carter Deaths_1x1.txt Exposures_1x1.txt --out fit.nc --plot",
        "mortlib fit coherent provinces.csv --sum residence --open-age 85 -o fit.nc",
        "mortlib fit state-space surveys.csv --out fit.nc --seed 1",
        "mortlib fit spatial counties.csv --neighbours borders.csv --out fit.nc",
        "mortlib fit lee-carter --help",
    ),
)
def fit() -> None:
    """Fit a model and save it.

    Keys that a model does not use, such as sex, are fitted separately in the one run.
    Give the saved fit to `mortlib forecast`, or open it in Python with mortlib.load.
    """


def _command(name: str) -> click.Command:
    model = model_class(name)
    settings = [f for f in dataclasses.fields(model) if f.metadata.get("help")]
    files = [f"--{f.name} {f.name}.csv " for f in settings if f.name in _FILES]
    declare = together(
        click.command(
            name,
            cls=ReadingCommand,
            help=MODELS[name][1],
            epilog=examples(f"mortlib fit {name} deaths.csv {''.join(files)}-o fit.nc"),
        ),
        result_options,
        *map(_flag, settings),
        *[_coherent_option] * (name == "lee-carter"),
        sampler_options if hasattr(model, "schedule") else forecast_seed_option,
        reading_options,
    )
    return cast(click.Command, declare(lambda **options: _run(model, options)))


def _flag(setting: dataclasses.Field) -> Any:
    """Make a flag of a model's option; see `mortlib.inference.model.option`."""
    keywords = dict(setting.metadata)
    names = keywords.pop("names", [f"--{setting.name.replace('_', '-')}"])
    choices = [word for word in keywords.pop("choices") or () if word is not None]
    if setting.default not in (None, dataclasses.MISSING):
        keywords |= {"default": setting.default, "show_default": True}
    if choices and not isinstance(setting.default, bool):
        keywords["type"] = click.Choice(choices)
    return click.option(*names, **keywords)


def _run(model: Any, options: dict[str, Any]) -> None:
    """Check the outputs, read, fit, and write what was asked for."""
    files, out = options.pop("files"), options.pop("out")
    summary, expectancy = options.pop("summary"), options.pop("expectancy")
    plot = outputs.plot_path(options.pop("plot"), out)
    if out == "-" or out.lower().endswith(outputs.TABLES):
        raise InputError(
            f"{out}: a fit is saved as a netCDF file, such as fit.nc. For a "
            "table, add --summary or --expectancy."
        )
    outputs.check_outputs(
        (*files, *map(options.get, _FILES)),
        (out, None),
        (plot, outputs.FIGURES),
        (summary, outputs.TABLES),
        (expectancy, outputs.TABLES),
    )
    reading = dict(options)
    data = load_data(files, options)
    run = given({name: options.pop(name, None) for name in _RUN})
    for name in options.keys() & _FILES:
        options[name] = _FILES[name](options[name], reading, data)
    if across := options.pop("coherent", None):
        model, options["across"] = model_class("li-lee"), across
    specification = model(**options)
    try:
        result = specification.fit(data, **run)
    except InputError as error:
        cause = str(error).removeprefix(f"{data.provenance}: ")
        raise InputError(f"{data.provenance}: {cause}") from None
    result.save(out)
    click.echo(repr(result), err="-" in (summary, expectancy))
    if summary:
        outputs.write_table(result.summary(), summary)
    if expectancy:
        outputs.write_table(result.life_expectancy(), expectancy)
    outputs.write_figure(result.plot, plot)


def _neighbours(
    path: str | None, reading: dict[str, Any], data: "MortalityData"
) -> "pd.DataFrame":
    from mortlib.core.provinces import neighbours, provinces

    if path is not None:
        return mortlib.read_neighbours(path, encoding=reading["encoding"])
    if "region" not in data.keys:
        raise InputError(
            f"{data.provenance}: the spatial model needs a column 'region'"
        )
    regions, known = data.dataset["region"].values.tolist(), provinces().index
    if others := [region for region in regions if region not in known]:
        raise InputError(
            f"{data.provenance}: only the borders of China's provinces are built in, "
            f"not those of {some(map(quote, others))}. Give --neighbours FILE, with "
            "the columns region and neighbour."
        )
    return neighbours()


def _evidence(path: str | None, reading: dict[str, Any], _: "MortalityData") -> Any:
    from mortlib.io.evidence_table import read_evidence
    from mortlib.models.underreporting.evidence import refuse_totals

    if path is None:
        return None
    table = read_evidence(path, encoding=reading["encoding"])
    for key in {key for key, _ in reading["select"]} - {"year", "age"}:
        refuse_totals(table, key)
    return table


# The options that name a file, and how each is read.
_FILES = {"neighbours": _neighbours, "evidence": _evidence}
