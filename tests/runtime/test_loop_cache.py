"""Compiling, keeping and reloading loops, on a tiny package of the test's own."""

import os
import platform
import subprocess
import sys

import pytest

from surfrec._runtime import cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is moved by XDG_CACHE_HOME")
KINDS = ["native", "compiled"]  # the second is how every loop is kept off Linux

HELPER = """
from surfrec._runtime.jit import inlined

@inlined
def scaled(x):
    return {factor} * x
"""
LOOP = """
import numpy as np
from surfrec._runtime.jit import {kind}, on_first_compile
from toy.helper import scaled

@{kind}
def total(values, out, shift, twice):
    for i in range(len(values)):
        out[i] = scaled(values[i]) + shift
    return len(values), out[0] * (1 + twice)

with on_first_compile(print):
    out = np.zeros(6)
    print(total(np.arange(1, 7, dtype=np.float32)[::2], out[::2], 0.5, True), out.tolist())
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()

    def run(factor=2, kind="native", **variables):
        (tmp_path / "toy" / "helper.py").write_text(HELPER.format(factor=factor))
        (tmp_path / "toy" / "loop.py").write_text(LOOP.format(kind=kind))
        folders = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "user")}
        command = [sys.executable, "-B", "-c", "import toy.loop"]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | folders | variables, text=True)

    return run


@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_compiles_once_and_again_when_a_helper_changes(run, kind):
    first, second, third = run(kind=kind), run(kind=kind), run(3, kind)
    assert second == "(3, 5.0) [2.5, 0.0, 6.5, 0.0, 10.5, 0.0]\n"
    assert first.startswith("compiling") and first.endswith(second)
    assert third.startswith("compiling") and "(3, 7.0)" in third


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [0, -9])
def test_a_damaged_cache_is_compiled_over(run, tmp_path, kind, length):
    expected = run(kind=kind)
    (path,) = (tmp_path / "cache").iterdir()
    path.write_bytes(path.read_bytes()[:length])
    assert run(kind=kind) == expected
    assert "compiling" not in run(kind=kind)


@pytest.mark.parametrize("kind", KINDS)
def test_an_unwritable_cache_falls_back_to_the_users_and_then_to_none(run, tmp_path, kind):
    (tmp_path / "cache").touch()
    assert "compiling" in run(kind=kind) and "compiling" not in run(kind=kind)
    assert "(3, 5.0)" in run(kind=kind, XDG_CACHE_HOME=str(tmp_path / "cache"))


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_written_beside_the_package(run, tmp_path, kind):
    run(kind=kind, NUMBA_CACHE_DIR="")
    assert sorted(path.name for path in (tmp_path / "toy").iterdir()) == ["helper.py", "loop.py"]
    assert len(list((tmp_path / "user" / "surfrec").iterdir())) == 1


def test_the_files_used_longest_ago_make_room_and_other_files_stay(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    (tmp_path / "theirs.nbc").write_bytes(bytes(9000))
    for age, name in enumerate("abc"):
        cache.keep(name, "", bytes(1000))
        os.utime(next(tmp_path.glob(f"{name}-*")), (age, age))
    cache.fetch("a", "")
    cache.keep("d", "", bytes(1000))
    assert sorted(path.name[0] for path in tmp_path.iterdir()) == list("acdt")


def test_the_package_s_own_loops_are_kept_and_reloaded_as_they_are_off_linux(tmp_path):
    program = (
        "import surfrec, surfrec._runtime.jit as jit, numpy as np; jit.LINKED = False\n"
        "from surfrec.geometry import PointTree, spatial_order\n"
        "points = np.float32(np.random.default_rng(0).random((500, 3)))\n"
        "with jit.on_first_compile(print):\n"
        "    print(PointTree(points[spatial_order(points)]).nearest(points, 1)[1].max())"
    )
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "user")}
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], env=variables, text=True) for _ in "12"
    )
    assert first.startswith("compiling") and first.endswith("\n0.0\n") and second == "0.0\n"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="other processors' code is loaded by LLVM")
def test_kept_loops_run_without_llvm_and_give_the_same_through_it():
    program = (
        "import sys, numpy as np, surfrec._runtime.jit.elf as elf\n"
        "from surfrec.geometry import PointTree, spatial_order\n"
        "if sys.argv[1:]: elf.load = lambda image, entry: None\n"
        "points = np.float32(np.random.default_rng(0).random((500, 3)))\n"
        "print(PointTree(points[spatial_order(points)]).nearest(points, 9)[1].sum())\n"
        "print('llvmlite.binding' in sys.modules)"
    )
    linked, loaded = (
        subprocess.check_output([sys.executable, "-c", program, *words], text=True).split()
        for words in (["-"], [])
    )
    assert linked == [loaded[0], "True"] and loaded[1] == "False"
