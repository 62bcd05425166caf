"""The cloud that users hold."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from surfrec._runtime.files import PathLike
from surfrec.errors import SurfrecError
from surfrec.geometry import cloud as data


@dataclass(frozen=True, eq=False, repr=False)
class Cloud(data.Cloud):
    __doc__ = data.Cloud.__doc__

    def __len__(self) -> int:
        return len(self.points)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, rows: Any) -> "Cloud":
        """The cloud of the points that a slice, a mask, a number or some numbers index."""
        index = np.arange(len(self))[rows]
        if index.ndim > 1:
            raise SurfrecError("a cloud is indexed by its points alone; for coordinates, index cloud.points")
        from surfrec.io.read.objects import as_cloud

        return as_public(data.select(as_cloud(self, finite=False), np.atleast_1d(index)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.points, dtype, copy=copy)

    def __repr__(self) -> str:
        parts = [name for name in ("normals", "colors", "viewpoints") if getattr(self, name) is not None]
        unit = f", in {self.units}" if self.units else ""
        return f"<Cloud: {', '.join([f'{len(self):,} points', *parts, *self.attributes])}{unit}>"

    def save(self, path: PathLike) -> None:
        """Write PLY, or a table as CSV, XYZ or TXT, with the normals, colours and attributes.

        A failure leaves an earlier file at `path` as it was. Scanner positions are not written.
        """
        from surfrec.io.read.objects import as_cloud
        from surfrec.io.write.cloud import save_cloud

        save_cloud(as_cloud(self), path)


def as_public(cloud: data.Cloud) -> Cloud:
    """The same arrays, with the methods."""
    public = Cloud(**{field.name: getattr(cloud, field.name) for field in fields(cloud) if field.init})
    return data.keeping_faces(public, data.faces_of(cloud))


def read_cloud(
    path: PathLike, *more_paths: PathLike, columns: str | None = None, classes: Sequence[int] | None = None
) -> Cloud:
    """Read the finite points of one or more files, as stored and in order, into one cloud.

    A mesh file gives its vertices, with normals from its faces; `fit` uses its triangles too.
    Files that state different units are converted to the first stated.

    Args:
        columns: what the columns of a text file or a bare array hold, such as "x,y,z,_,r,g,b".
        classes: the LAS classes to keep, such as [2] for ground.

    Raises:
        SurfrecError: a file is missing, damaged or of an unknown kind, or there are no points.
    """
    from surfrec.io import read

    return as_public(read.read_cloud(path, *more_paths, columns=columns, classes=classes))
