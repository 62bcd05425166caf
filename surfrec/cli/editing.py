"""What the viewer's editor needs of the command line."""

import argparse
from collections.abc import Callable
from functools import partial

from surfrec.cli import inputs
from surfrec.viewer.state.recipe import Recipe

_KEPT_FLAGS = ("columns", "classes", "input_units", "units", "memory_limit")


def recipe_of(arguments: argparse.Namespace, *, fitted: bool) -> Recipe:
    """How the arguments make a result. With `fitted`, the input is a model and not a cloud."""
    paths = tuple(arguments.inputs)
    flags = tuple((name, getattr(arguments, name, None)) for name in _KEPT_FLAGS)
    if fitted:
        return Recipe(paths, True, cell_size=arguments.cell_size, others=flags)
    settings, choice = inputs.settings_of(arguments), inputs.choice_of(arguments)
    return Recipe(paths, False, settings, choice, arguments.cell_size, flags)


def printer(arguments: argparse.Namespace) -> Callable[[str], None]:
    """A function that prints a line at once, unless --quiet was given."""
    return (lambda line: None) if arguments.quiet else partial(print, flush=True)
