"""Letting the viewer fit a command's inputs again."""

import argparse
from contextlib import ExitStack
from typing import TYPE_CHECKING

from surfrec._runtime.resources import Resources
from surfrec.cli import inputs
from surfrec.meshing.options import MeshOptions

if TYPE_CHECKING:
    from surfrec.io.source import Source
    from surfrec.model.base import Model
    from surfrec.viewer.start import Start
    from surfrec.viewer.state.deviation import Reference
    from surfrec.viewer.state.editor import Editor
    from surfrec.viewer.state.session import Session

_KEPT_FLAGS = ("columns", "classes", "input_units", "units", "memory_limit")
_MOST_SHOWN = 1_000_000


def editor_for(
    session: "Session", arguments: argparse.Namespace, cleanup: ExitStack, source: "Source | None" = None,
    *, fitted: bool = False,
) -> "Editor":  # fmt: skip
    """A `fitted` input is a model. The models that refitting makes are released by `cleanup`."""
    from surfrec.api.fitting import fit_source
    from surfrec.io.source import Source
    from surfrec.viewer.state.editor import Editor
    from surfrec.viewer.state.recipe import Recipe

    def tell(line: str) -> None:
        if not arguments.quiet:
            print(line, flush=True)

    others = {name: getattr(arguments, name, None) for name in _KEPT_FLAGS}
    paths, flags = tuple(arguments.inputs), tuple(others.items())
    if fitted:
        return Editor(session, Recipe(paths, True, cell_size=arguments.cell_size, others=flags), None, tell)
    points = source or Source(paths, arguments.columns, arguments.classes)
    resources = Resources.of(others["memory_limit"], None, None)

    def fit(recipe: Recipe) -> "Model":
        with inputs.naming(arguments.inputs):
            model = fit_source(
                points, recipe.settings, resources, MeshOptions(recipe.cell_size), recipe.choice
            )
        model.info.units = others["input_units"] or model.info.units
        if model.kind == "tiled":
            cleanup.callback(model.release)
        return model

    settings, choice = inputs.settings_of(arguments), inputs.choice_of(arguments)
    return Editor(session, Recipe(paths, False, settings, choice, arguments.cell_size, flags), fit, tell)


def open_raw(
    arguments: argparse.Namespace, start: "Start", reference: "Reference | None", cleanup: ExitStack
) -> "Editor":
    """An editor that shows the inputs' points, and has begun to fit them."""
    import numpy as np

    from surfrec.geometry.cloud import select
    from surfrec.io.read.merge import merge
    from surfrec.io.source import Source
    from surfrec.viewer.start import Start
    from surfrec.viewer.state.bare import Bare
    from surfrec.viewer.state.session import Session

    source = Source(arguments.inputs, arguments.columns, arguments.classes)
    if Resources().needs_tiles(count := source.estimate()):
        rng, share = np.random.default_rng(0), _MOST_SHOWN / count
        cloud = merge(
            [select(one, rng.random(len(one.points)) < share) for one in source.chunks(_MOST_SHOWN)]
        )
    else:
        source = Source(cloud=(cloud := source.whole()))
    session = Session(
        Bare.of_cloud(cloud), Start(layers=("points",), up=start.up, size=start.size), reference
    )
    if cloud.viewpoints is not None and len(cloud.viewpoints) == 1 and not cloud.viewpoints.any():
        ahead = session.space.centre / (np.linalg.norm(session.space.centre) or 1)
        if ahead[2] > 0.9 and cloud.points[:, 2].min() > 0:  # a camera's own frame, whose y points down
            session.up, session.front = start.up or "-y", -ahead
    editor = editor_for(session, arguments, cleanup, source)
    editor.begin(start)
    return editor
