"""A cloud that is not fitted yet, or a mesh without its fit, wrapped so that the viewer can show it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from surfrec.check import topology
from surfrec.errors import SurfrecError
from surfrec.geometry.cloud import Cloud
from surfrec.geometry.mesh import MeshData
from surfrec.info import FitInfo
from surfrec.io.archive import Archive
from surfrec.meshing.finish import Extraction
from surfrec.meshing.options import MeshOptions
from surfrec.model.base import FitDetails, Model

NO_FIELD = "there is no fitted field here"


@dataclass(frozen=True, eq=False)
class Bare(Model):
    """A `Model` with no levels, whose field is NaN everywhere."""

    info: FitInfo
    cloud: Cloud
    mesh: Extraction | None = None

    kind = "bare"

    @classmethod
    def of_cloud(cls, cloud: Cloud) -> "Bare":
        count = len(cloud.points)
        if not (size := float(np.linalg.norm(np.ptp(cloud.points, axis=0)))):
            raise SurfrecError("the points are all in one place, so there is nothing to show")
        surface = "height" if cloud.heights else "no"
        return cls(
            FitInfo(cloud.source, cloud.units, "", surface, count, {}, count, size / count**0.5 / 2), cloud
        )

    @classmethod
    def of_mesh(cls, mesh: MeshData) -> "Bare":
        if not len(mesh.faces):
            raise SurfrecError("the mesh has no triangles to show")
        bare, found = (
            cls.of_cloud(Cloud(mesh.vertices, None, mesh.colors, units=mesh.units)),
            topology(mesh.vertices, mesh.faces),
        )
        bare.info.surface = "closed" if found.watertight else "open"
        return cls(bare.info, bare.cloud, Extraction(mesh, found, None, bare.info.spacing))

    @property
    def bounds(self) -> np.ndarray:
        return np.array([self.cloud.points.min(axis=0), self.cloud.points.max(axis=0)])

    def evaluate(self, points: np.ndarray, level: int | None, gradient: bool) -> np.ndarray:
        return np.full((len(points), 4 if gradient else 1), np.nan)

    def extract(self, options: MeshOptions) -> Extraction:
        if self.mesh is None:
            raise SurfrecError("there is no mesh yet")
        return self.mesh

    def details(self) -> FitDetails:
        return FitDetails(self.cloud, np.empty((0, 3)), np.empty((0, 3)), np.empty(0, bool), [])

    def state(self) -> tuple[dict[str, Any], Mapping[str, np.ndarray]]:
        raise SurfrecError(NO_FIELD)

    @classmethod
    def restore(cls, info: FitInfo, settings: dict[str, Any], archive: Archive) -> NoReturn:
        raise SurfrecError(NO_FIELD)
