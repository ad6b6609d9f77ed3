"""The kinds of option that the commands have, and the examples in their help."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def examples(*commands: str) -> str:
    """Format the end of a help page; the backspace keeps click from rewrapping it."""
    return "\b\nExamples:\n" + "\n".join(f"  {command}" for command in commands)


def together(*decorators: Decorator) -> Decorator:
    """Make one decorator of several options, which keep their order in the help."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that were set, so that the library's defaults apply."""
    return {name: value for name, value in options.items() if value not in (None, ())}


def value(name: str, metavar: str, text: str, **more: Any) -> Decorator:
    """Declare an option that takes a value; `name` may be several, as "--out -o"."""
    return click.option(*name.split(), metavar=metavar, help=text, **more)


def repeated(name: str, metavar: str, text: str, **more: Any) -> Decorator:
    """Declare an option that may be given several times."""
    return value(name, metavar, f"{text} Repeatable.", multiple=True, **more)


def count(name: str, text: str, least: int = 1) -> Decorator:
    """Declare an option that takes a whole number."""
    return value(name, "N", text, type=click.IntRange(least))


def choice(name: str, words: str, text: str, **more: Any) -> Decorator:
    """Declare an option that takes one of `words`, which are separated by spaces."""
    return click.option(name, type=click.Choice(words.split()), help=text, **more)


def switch(name: str, text: str) -> Decorator:
    """Declare ``--name`` and ``--no-name``; with neither, the library decides."""
    return click.option(f"{name}/--no-{name[2:]}", default=None, help=text)
