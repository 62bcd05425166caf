"""Reasons to distrust a result, each with the option to try."""

from surfrec.check import Topology, topology
from surfrec.geometry.mesh import MeshData
from surfrec.info import FitInfo

_DIFFUSE = 0.15  # the share of a landscape's points that lie on no surface
_FEWEST_DIFFUSE = 5000  # points; with fewer, any shape is that rough
_MUCH_DROPPED = 0.05
_MANY = 30  # handles or pieces
_SAMPLES_EACH = 2000  # a real handle or piece has more samples than this to show it


def cloud_warnings(info: FitInfo, vegetation: float) -> list[str]:
    """`vegetation` is the share of the points that fill a volume over level ground."""
    warnings, outliers = [], info.dropped.get("outliers", 0)
    if vegetation > _DIFFUSE and info.points > _FEWEST_DIFFUSE and info.surface == "open":
        warnings.append(
            f"{vegetation:.0%} of the points fill a volume, as a canopy's do, and lie on no surface; the "
            "mesh means little there. For terrain, keep the ground with --classes 2, or use --surface height"
        )
    if (share := outliers / (outliers + info.points)) > _MUCH_DROPPED:
        warnings.append(
            f"{share:.0%} of the points lie on no surface and were dropped; if they are real, "
            "try --keep-outliers"
        )
    return warnings


def mesh_warnings(info: FitInfo, found: Topology) -> list[str]:
    """Whether the mesh is a sponge or shards."""
    many = max(_MANY, info.samples / _SAMPLES_EACH)
    faults = [f"a sponge of genus {found.genus:,}"] if (found.genus or 0) > many else []
    faults += [f"in {found.parts:,} pieces"] if found.parts > many else []
    if not faults:
        return []
    return [
        f"the mesh is {' and '.join(faults)}; unless the object is too, the points are rougher than "
        f"they seemed: try --noise {max(3 * info.noise, 2 * info.spacing):.2g}"
    ]


def topology_notes(source: MeshData, found: Topology) -> list[str]:
    """A note if a watertight input mesh has other pieces or handles than the mesh that was made of it."""
    given = topology(source.vertices, source.faces)
    if not given.watertight or (given.parts, given.genus) == (found.parts, found.genus):
        return []
    before, after = (f"{t.parts:,} piece{'s' * (t.parts > 1)} of genus {t.genus}" for t in (given, found))
    cause = "pieces that touch are joined, and holes and walls finer than the points' spacing are lost"
    return [f"the input mesh is {before}, but this one is {after}; {cause}"]
