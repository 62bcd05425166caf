"""Compiling, keeping and reloading loops, on a tiny package of the test's own."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux keeps loops as machine code")

HELPER = """
from surfrec._jit import inlined

@inlined
def scaled(x):
    return {factor} * x
"""
LOOP = """
import numpy as np
from surfrec._jit import {kind}, on_first_compile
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

    def run(factor=2, kind="lean", **variables):
        (tmp_path / "toy" / "helper.py").write_text(HELPER.format(factor=factor))
        (tmp_path / "toy" / "loop.py").write_text(LOOP.format(kind=kind))
        folders = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "XDG_CACHE_HOME": str(tmp_path / "user")}
        command = [sys.executable, "-B", "-c", "import toy.loop"]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | folders | variables, text=True)

    return run


@pytest.mark.parametrize("kind", ["lean", "compiled"])
def test_a_loop_compiles_once_and_again_when_a_helper_changes(run, kind):
    first, second, third = run(kind=kind), run(kind=kind), run(3, kind)
    assert second == "(3, 5.0) [2.5, 0.0, 6.5, 0.0, 10.5, 0.0]\n"
    assert first.startswith("compiling") and first.endswith(second)
    assert third.startswith("compiling") and "(3, 7.0)" in third


def test_a_damaged_cache_is_compiled_over(run, tmp_path):
    expected = run()
    (path,) = (tmp_path / "cache").glob("*.loop")
    path.write_bytes(path.read_bytes()[:-9])
    assert run() == expected


def test_an_unwritable_cache_falls_back_to_the_users_and_then_to_none(run, tmp_path):
    (tmp_path / "cache").touch()
    assert "compiling" in run() and "compiling" not in run()
    assert "(3, 5.0)" in run(XDG_CACHE_HOME=str(tmp_path / "cache"))
