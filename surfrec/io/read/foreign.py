"""Recognising formats that surfrec does not read, so that their numbers are not taken for points."""

import re

import numpy as np

_MESHIO = "convert it to VTU, as with 'meshio convert IN OUT.vtu'"
_GDAL = "convert it with 'gdal_translate -of XYZ IN OUT.xyz'"
_OGR = "convert it with 'ogr2ogr -f CSV -lco GEOMETRY=AS_XYZ OUT.csv IN'"
_EXPORT = "export it as PLY, OBJ or STL"
_UNPACK = "unpack it first"
_SPLATS = "export the splats as a plain PLY"
_COLMAP = "give the points3D file beside it, or the dense fused.ply"

# For each format: its name, advice, its suffixes, and a pattern for the start of its text in lower case.
_FORMATS = [
    ("a Git LFS pointer, not the data", "run 'git lfs pull'", "", r"\Aversion https://git-lfs"),
    ("a web page, not the data", "download the raw file", "", r"\A<(!doctype html|html)"),
    ("an Abaqus mesh", _MESHIO, "", r"^\*(node|element|heading)\b"),
    ("a Medit mesh", _MESHIO, ".meshb", r"^\s*meshversionformatted"),
    ("a Gmsh mesh", _MESHIO, ".msh", r"^\$(meshformat|nod)"),
    ("a Nastran mesh", _MESHIO, ".bdf .nas", r"^begin bulk"),
    ("an SU2 mesh", _MESHIO, ".su2", r"^ndime\s*="),
    ("a Netgen mesh", _MESHIO, "", r"\Amesh3d\b"),
    ("an ANSYS or LS-DYNA deck", _EXPORT, ".cdb", r"^(nblock,|\*keyword)"),
    ("a Tecplot file of blocks or elements", _MESHIO, "", r"\b(f|datapacking|zonetype)\s*=\s*(fe|block)"),
    ("an OpenFOAM file", "convert it with foamToVTK", "", r"^foamfile"),
    ("a Surfer grid", _GDAL, ".grd", r"\Ads(aa|bb|rb)"),
    ("a GRASS raster", _GDAL, "", r"^north:\s*\S+\s+south:"),
    ("a ZMAP grid", _GDAL, "", r"^@.*,\s*grid\s*,"),
    ("a raster", _GDAL, ".tif .tiff .dem .hgt .bil .gxf", r"^#(grid|points)\s*$"),
    ("GeoJSON", _OGR, ".geojson .geojsonl", r'"type"\s*:\s*"(feature|featurecollection|multipoint|point)"'),
    ("a GIS layer", _OGR, ".shp .gpkg .kml .gpx .gml", ""),
    ("glTF with separate parts", "export it as one GLB", ".gltf", ""),
    (
        "a CAD model",
        "export it as STL, or scan the part",
        ".step .stp .igs .iges .dxf .dwg",
        r"\Aiso-10303-21",
    ),
    ("a 3D scene", _EXPORT, ".dae .wrl .x3d .fbx .usd .usda .usdz .blend", r"\A#vrml"),
    (
        "a file of packed Gaussian splats",
        _SPLATS,
        ".splat .ksplat .spz .sog",
        r"\Aply\s[\s\S]*packed_position",
    ),
    ("COLMAP's list of cameras or images", _COLMAP, "", r"\A# (camera|image) list with"),
    ("a scanner maker's own format", "export it as E57", ".fls .zfs .rcp .rcs .rxp .ptg", ""),
    ("XML", "export the points as PLY or as a table of x, y, z", ".xml", r"\A<(\?xml|[a-z]+[\s>]+[\s\S]*</)"),
]
_ARCHIVES = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd")
_MOST_RUNS = 8  # a table with more separate runs of index rows is not a mesh


def refusal(name: str, suffix: str, start: bytes, text: str) -> str | None:
    """Why a file is not read, and what to do. `text` is its `start`, decoded and in lower case."""
    for what, advice, suffixes, opening in _FORMATS:
        if suffix in suffixes.split() or (opening and re.search(opening, text, re.MULTILINE)):
            return f"is {what}; {advice}"
    if name in ("cameras.bin", "images.bin"):
        return f"is COLMAP's list of cameras or images; {_COLMAP}"
    if start.startswith(_ARCHIVES) or start[257:262] == b"ustar":
        return f"is a compressed archive; {_UNPACK}"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "is a zip archive or a workbook; unpack it, or save the sheet as CSV"
    return None


class IndexRuns:
    """Recognises a mesh in an unknown text format, by its runs of rows that are indices of the other rows."""

    def __init__(self) -> None:
        self._indices = self._others = self._runs = 0
        self._highest, self._last = 0.0, False

    def add(self, rows: np.ndarray) -> None:
        """Count the rows that look like vertex indices among the table's next (n, 3) rows."""
        if not len(rows) or self._runs > _MOST_RUNS:
            return
        whole = np.flatnonzero(rows[:, 2] == np.floor(rows[:, 2]))
        a, b, c = rows[whole].T
        found = np.zeros(len(rows), bool)
        found[whole] = (a % 1 == 0) & (b % 1 == 0) & (a >= 0) & (b >= 0) & (c >= 0) & (b != c)
        self._runs += int(np.count_nonzero(found & ~np.r_[self._last, found[:-1]]))
        self._indices, self._others = self._indices + found.sum(), self._others + (~found).sum()
        self._highest, self._last = max(self._highest, rows[found, 1:].max(initial=0)), found[-1]

    def make_a_mesh(self, skipped: int) -> bool:
        """Whether the rows so far are a mesh's nodes and elements.

        `skipped` counts the lines that were not read as rows. They may be nodes, if elements are wider.
        """
        nodes = self._others + skipped
        return bool(
            self._runs <= _MOST_RUNS
            and self._indices >= max(4, nodes / 4)
            and 3 <= nodes / 2 <= self._highest <= nodes
        )
