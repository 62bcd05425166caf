"""Geomview OFF with coordinates that read back exactly."""

from typing import BinaryIO

from surfrec.io.write.output import MeshOutput, text_rows


def write(file: BinaryIO, output: MeshOutput) -> None:
    file.write(f"OFF\n{len(output.mesh.vertices)} {len(output.mesh.faces)} 0\n".encode("ascii"))
    for _, points in output.vertices():
        file.write(text_rows("%r %r %r\n", points))
    for faces in output.faces():
        file.write(text_rows("3 %d %d %d\n", faces))
    # Comments go last, so that a reader that does not understand them stops before it meets them.
    file.write("".join(f"# {line}\n" for line in output.comments()).encode("ascii"))
