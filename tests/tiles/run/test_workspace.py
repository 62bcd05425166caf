"""Locks, mapped files and clean-up, which differ between systems. Nothing here compiles."""

import gc
import os
import subprocess
import sys

import numpy as np
import pytest

from surfrec._runtime.resources import Resources
from surfrec.tiles.mesh.rows import FileRows
from surfrec.tiles.run.workspace import Workspace

OTHER_RUN = """
import sys
from surfrec._runtime.resources import Resources
from surfrec.tiles.run.workspace import Workspace
print(Workspace(Resources.of(None, None, sys.argv[1]), "job").folder.name)
"""


def workspace(folder):
    return Workspace(Resources.of(None, None, folder), "job")


def test_a_folder_in_use_is_not_shared_with_this_process_or_another(tmp_path):
    first, second = workspace(tmp_path), workspace(tmp_path)
    assert first.folder != second.folder
    other = subprocess.check_output([sys.executable, "-c", OTHER_RUN, tmp_path], text=True).strip()
    assert other.startswith("surfrec-tiles-") and (first.folder / "lock").exists()
    first.close()
    second.close()
    assert not os.listdir(tmp_path)


def test_an_interrupted_run_leaves_its_sound_tiles_to_the_next(tmp_path):
    first = workspace(tmp_path)
    np.savez(first.folder / "tile0.npz", a=np.arange(9))
    (first.folder / "tile1.npz").write_bytes(b"PK")
    with pytest.raises(KeyboardInterrupt), first.guarded():
        raise KeyboardInterrupt
    first.close()
    second = workspace(tmp_path)
    assert sorted(os.listdir(second.folder)) == ["lock", "tile0.npz"]
    second.close()
    assert not os.listdir(tmp_path)


def test_mapped_rows_outlive_their_workspace_and_then_leave_nothing(tmp_path):
    run, values, mapped = workspace(tmp_path), np.arange(3000.0).reshape(-1, 3), []
    for _ in range(2):
        values.tofile(part := run.folder / "part.bin")
        mapped.append(FileRows([part], [len(values)], np.float64, 3).mapped(tmp_path))
    run.close()
    assert np.array_equal(mapped, [values, values])
    mapped.clear()
    gc.collect()
    assert not os.listdir(tmp_path)
