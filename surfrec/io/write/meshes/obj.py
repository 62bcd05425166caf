"""Wavefront OBJ with coordinates that read back exactly, and colours as `v x y z r g b`."""

from typing import BinaryIO

import numpy as np

from surfrec.io.write.output import MeshOutput, text_rows


def write(file: BinaryIO, output: MeshOutput) -> None:
    file.write("".join(f"# {line}\n" for line in output.comments()).encode("ascii"))
    colors = output.mesh.colors
    for rows, points in output.vertices():
        if colors is None:
            file.write(text_rows("v %r %r %r\n", points))
        else:
            # Adding 0.05 makes readers that truncate and readers that round get the same byte back.
            shades = np.minimum((np.asarray(colors[rows]) + 0.05) / 255, 1)
            file.write(text_rows("v %r %r %r %.4f %.4f %.4f\n", np.hstack([points, shades])))
    for faces in output.faces():
        file.write(text_rows("f %d %d %d\n", faces.astype(np.int64) + 1))
