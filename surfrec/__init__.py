"""Turn a 3D point cloud into a mesh you can measure, print or take into CAD.

>>> surface = surfrec.fit(surfrec.read_cloud("bunny.ply"))
>>> surface.mesh().save("bunny.stl")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from surfrec.cloud import Cloud
    from surfrec.errors import SurfrecError
    from surfrec.fitting import fit
    from surfrec.mesh import Mesh
    from surfrec.model.loading import load
    from surfrec.read import read_cloud, read_mesh
    from surfrec.surface import Surface

__version__ = "0.1.0"
__all__ = ["Cloud", "Mesh", "Surface", "SurfrecError", "fit", "load", "read_cloud", "read_mesh"]

# Names resolve on first use, so that `surfrec --help` imports neither NumPy nor numba.
_HOMES = {
    "Cloud": "cloud",
    "Mesh": "mesh",
    "SurfrecError": "errors",
    "Surface": "surface",
    "fit": "fitting",
    "load": "model.loading",
    "read_cloud": "read",
    "read_mesh": "read",
}


def __getattr__(name: str) -> Any:
    if name == "interpolate":
        return import_module("surfrec.interpolate")
    if name in _HOMES:
        return getattr(import_module(f"surfrec.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'surfrec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "interpolate"]
