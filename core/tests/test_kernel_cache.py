"""Compiled kernels are kept between runs, and never outlive a change to the code."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sabrlmm

CALLEE = "from sabrlmm._jit import compiled\n\n@compiled\ndef scale():\n    return {}\n"
CALLER = """from sabrlmm._jit import compiled
from sabrlmm.callee import scale

@compiled
def vol(x):
    return scale() * x
"""
PROGRAM = "from sabrlmm.caller import vol; print(vol(10), sum(vol.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    """A copy of the core, with a kernel in one file that calls a kernel in another."""
    copy = tmp_path / "site/sabrlmm"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sabrlmm.__file__).parent, copy, ignore=skipped)
    (copy / "callee.py").write_text(CALLEE.format(2))
    (copy / "caller.py").write_text(CALLER)
    return copy


def result_and_cache_hits(package, **settings):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment = inherited | {"PYTHONPATH": str(package.parent)} | settings
    command = [sys.executable, "-B", "-c", PROGRAM]
    printed = subprocess.run(command, env=environment, check=True, capture_output=True).stdout
    return tuple(map(int, printed.split()))


@pytest.mark.parametrize("chosen", [False, True])
def test_a_changed_callee_is_compiled_again_and_its_old_code_cleared(package, tmp_path, chosen):
    root = tmp_path / "cache" if chosen else package / "__pycache__"
    settings = {"NUMBA_CACHE_DIR": str(root)} if chosen else {}
    assert result_and_cache_hits(package, **settings) == (20, 0)
    assert result_and_cache_hits(package, **settings) == (20, 1)
    (package / "callee.py").write_text(CALLEE.format(3))
    assert result_and_cache_hits(package, **settings) == (30, 0)
    assert len(list(root.rglob("caller.vol*.nbi"))) == 1


def test_kernels_run_where_no_folder_is_writable(package):
    # A file in a folder's place stops root too, which permissions would not.
    blocked = package / "__pycache__"
    blocked.touch()
    settings = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(blocked / "x"))
    for _ in range(2):
        assert result_and_cache_hits(package, **settings) == (20, 0)
