"""The ``mortlib`` command.

Each command imports what it needs when it runs, so that ``--help`` is instant.
"""

import functools
import io
import re
import sys
import warnings
from typing import Any

import click

from mortlib._version import __version__
from mortlib.cli.data import data
from mortlib.cli.fit import fit
from mortlib.cli.forecast import forecast
from mortlib.cli.lifetable import lifetable
from mortlib.cli.options import examples
from mortlib.cli.read import read
from mortlib.core.errors import ConvergenceWarning, InputError, Notice

BAD_INPUT, INTERRUPTED = 2, 130
# The library's advice is written for Python; these are the same settings as options.
_OPTIONS = {
    r"\b(bounds|method|uncertainty)='([\w-]+)'": r"--\1 \2",
    r"\bknots=None": "--knots none",
    r"\bsource_variances=False": "--one-variance",
    r"\bsurvivors=False": "--no-survivors",
    r"Pass sigma= to": "Pass --sigma to",
    r"Set missing to 'skip'": "Use --missing skip",
    r" \(see open_age\)": "",
}


class _Program(click.Group):
    """Shows notices and bad input as plain lines on standard error."""

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # whatever the locale
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", Notice)
                warnings.showwarning = functools.partial(_show_once, set())
                return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {_as_options(error)}", err=True)
            ctx.exit(BAD_INPUT)
        except MemoryError:
            raise click.ClickException(
                "out of memory. Use fewer draws, or part of the data with --select."
            ) from None
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)


def _as_options(message: object) -> str:
    text = str(message)
    for keyword, option in _OPTIONS.items():
        text = re.sub(keyword, option, text)
    return text


def _show_once(
    shown: set[str], message: Warning | str, category: type[Warning], *_: Any
) -> None:
    if str(message) in shown:
        return
    shown.add(str(message))
    mild = issubclass(category, Notice) and not issubclass(category, ConvergenceWarning)
    click.echo(f"{'Notice' if mild else 'Warning'}: {_as_options(message)}", err=True)


@click.group(
    "mortlib",
    cls=_Program,
    commands=[read, lifetable, fit, forecast, data],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 88},
    epilog=examples(
        "mortlib lifetable deaths.csv --out tables.csv",
        "mortlib fit lee-carter deaths.csv --out fit.nc",
        "mortlib forecast fit.nc --to 2040 --out forecast.xlsx --plot forecast.png",
    ),
)
@click.version_option(__version__, prog_name="mortlib")
def main() -> None:
    """Life tables and mortality forecasts from your own files.

    The plain input is a table with the columns age, deaths and exposure, and any of
    year, region, residence and sex. Wide tables, spreadsheets, published life tables
    and the files of China's census, the Human Mortality Database, CDC WONDER, Eurostat
    and GBD are read as they come; `mortlib read` shows how.

    Notices go to standard error. Bad input exits with status 2.
    """
