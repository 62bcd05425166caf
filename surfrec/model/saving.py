"""Writing a model file."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from surfrec._files import PathLike, replacing
from surfrec.info import FitInfo
from surfrec.model import FORMAT, HEADER, VERSION


def save(
    path: PathLike, kind: str, info: FitInfo, settings: dict[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    header = {"format": FORMAT, "version": VERSION, "kind": kind, "info": asdict(info), "settings": settings}
    write_archive(path, header, arrays)


def write_archive(path: PathLike, header: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Arrays are fetched and written one at a time, and the same contents always give the same bytes."""
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:

        def write(name: str, array: np.ndarray) -> None:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

        write(HEADER, np.frombuffer(json.dumps(header).encode(), np.uint8))
        for name in arrays:
            write(name, arrays[name])
