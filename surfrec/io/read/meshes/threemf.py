"""3MF's core and its production extension: every item of the build, moved into place, as one mesh."""

import zipfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
from lxml import etree

from surfrec.errors import SurfrecError
from surfrec.io.read.metadata.units import unit_named
from surfrec.io.read.polygons import triangulate
from surfrec.io.read.raw import Raw, Request, moved_back
from surfrec.units import factor

_PATH = "{http://schemas.microsoft.com/3dmanufacturing/production/2015/06}path"
_HARMLESS = ("/production/", "/material/", "/trianglesets/", "/slice/")  # extensions that add no shape
_DEEPEST = 64  # components within components


class _Part(NamedTuple):
    """One model file: its root element, its unit, and its objects and meshes by id."""

    root: Any
    units: str
    objects: dict[str, Any]
    meshes: dict[str, tuple[np.ndarray, np.ndarray]]


def read(path: Path, request: Request) -> Iterator[Raw]:
    with zipfile.ZipFile(path) as archive:
        members = {name.lower(): name for name in archive.namelist()}

        @cache
        def part(name: str) -> _Part:
            if (member := members.get(unquote(name).lstrip("/").lower())) is None:
                raise SurfrecError(f"is damaged: it lacks its part {name[:80]}")
            with archive.open(member) as file:
                return _parsed(file)

        def placed(link: Any, home: str, depth: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
            """The meshes under an item or a component, in the units of the part that holds it."""
            own, number = part(name := link.get(_PATH, home)), link.get("objectid")
            if number not in own.objects or depth > _DEEPEST:
                raise SurfrecError(
                    f"is damaged: its object {str(number)[:20]} is missing, or contains itself"
                )
            matrix = np.array(link.get("transform", "1 0 0 0 1 0 0 0 1 0 0 0").split(), float).reshape(4, 3)
            turn = matrix[:3] * factor(own.units, part(home).units)
            meshes = [own.meshes[number]] if number in own.meshes else []
            for component in own.objects[number].iterfind("{*}components/{*}component"):
                meshes += placed(component, name, depth + 1)
            for points, faces in meshes:
                yield points @ turn + matrix[3], faces[:, ::-1] if np.linalg.det(turn) < 0 else faces

        start = "3D/3dmodel.model"
        if "_rels/.rels" in members:
            links = etree.fromstring(
                archive.read(members["_rels/.rels"]), etree.XMLParser(resolve_entities=False)
            )
            start = next(
                (link.get("Target") for link in links if link.get("Type", "").endswith("/3dmodel")), start
            )
        root, units = part(start)[:2]
        meshes = [mesh for item in root.iterfind("{*}build/{*}item") for mesh in placed(item, start, 0)]
    if not meshes:
        raise SurfrecError("holds no mesh in its build")
    starts = np.cumsum([0, *(len(points) for points, _ in meshes)])
    faces = np.vstack([faces + start for (_, faces), start in zip(meshes, starts, strict=False)])
    stated = {entry.get("name"): entry.text or "" for entry in root.iterfind("{*}metadata")}
    raw = Raw(
        np.vstack([points for points, _ in meshes]),
        units=units,
        crs=stated.get("surfrec:crs"),
        faces=faces if len(faces) else None,
    )
    yield moved_back(raw, stated["surfrec:offset"].split() if "surfrec:offset" in stated else None)


def _parsed(file: Any) -> _Part:
    meshes = {}
    corners: list[list[float]] = []
    indices: list[list[int]] = []
    events = etree.iterparse(file, tag=("{*}vertex", "{*}triangle", "{*}mesh"), resolve_entities=False)
    for _, element in events:
        if element.tag.endswith("mesh"):
            points = np.array(corners, np.float64).reshape(-1, 3)
            faces = triangulate(points, np.array(indices, np.int64).ravel(), np.full(len(indices), 3))
            meshes[element.getparent().get("id")] = (
                points,
                np.empty((0, 3), np.int32) if faces is None else faces,
            )
            corners, indices = [], []
        elif element.getparent().getparent().tag.endswith("mesh"):
            if element.tag.endswith("vertex"):
                corners.append([float(element.get(axis)) for axis in "xyz"])
            else:
                indices.append([int(element.get(corner)) for corner in ("v1", "v2", "v3")])
            if element.getprevious() is not None:
                del element.getparent()[0]
    root = events.root
    for prefix in root.get("requiredextensions", "").split():
        if not any(word in (space := root.nsmap.get(prefix, prefix)) for word in _HARMLESS):
            raise SurfrecError(f"needs the 3MF extension {space[:100]}, which is not read; export it as STL")
    objects = {element.get("id"): element for element in root.iterfind("{*}resources/{*}object")}
    return _Part(root, unit_named(root.get("unit", "millimeter")) or "mm", objects, meshes)
