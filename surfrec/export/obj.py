"""Wavefront OBJ with coordinates that read back exactly, and colours as `v x y z r g b`."""

from typing import BinaryIO

import numpy as np

from surfrec.export.source import Source, text_rows


def write(file: BinaryIO, source: Source) -> None:
    file.write("".join(f"# {line}\n" for line in source.comments()).encode("ascii"))
    colors = source.mesh.colors
    for rows, points in source.vertices():
        if colors is None:
            file.write(text_rows("v %r %r %r\n", points))
        else:
            # Slightly high, so that readers which truncate and readers which round get the same byte.
            shades = np.minimum((np.asarray(colors[rows]) + 0.05) / 255, 1)
            file.write(text_rows("v %r %r %r %.4f %.4f %.4f\n", np.hstack([points, shades])))
    for faces in source.faces():
        file.write(text_rows("f %d %d %d\n", faces.astype(np.int64) + 1))
