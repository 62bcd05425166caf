"""Geomview OFF with coordinates that read back exactly."""

from typing import BinaryIO

from surfrec.export.source import Source, text_rows


def write(file: BinaryIO, source: Source) -> None:
    file.write(f"OFF\n{len(source.mesh.vertices)} {len(source.mesh.faces)} 0\n".encode("ascii"))
    for _, points in source.vertices():
        file.write(text_rows("%r %r %r\n", points))
    for faces in source.faces():
        file.write(text_rows("3 %d %d %d\n", faces))
    # Last, where readers that do not know comments never reach them.
    file.write("".join(f"# {line}\n" for line in source.comments()).encode("ascii"))
