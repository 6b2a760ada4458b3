"""The package as a user has it: built, installed far from the checkout, and serving its demo."""

import contextlib
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import NamedTuple

from numba.core.caching import InTreeCacheLocator

import sabrlmm
from api_tests.stacks import ROOT, Command, environment, scratch, serve
from sabrlmm._kernel_cache import cache_folder


class Installation(NamedTuple):
    root: Path
    service: Command

    @property
    def python(self):
        return self.root / "venv/bin/python"

    @property
    def environment(self):
        given = environment(url=self.service.url())
        path = f"{self.python.parent}:{given['PATH']}"
        given["JUPYTER_DATA_DIR"] = str(self.root)  # or a user's own kernel would run the notebook
        return given | {"PATH": path, "PYTHONPATH": "", "PYTHONUNBUFFERED": "1", "no_proxy": "*"}

    def new_folder(self):
        """One that holds nothing but a copy of examples/."""
        folder = Path(tempfile.mkdtemp(dir=self.root))
        shutil.copytree(ROOT / "examples", folder / "examples")
        return folder


@contextlib.contextmanager
def installed():
    with scratch() as root:
        python = _install(root)
        _lend_kernels(python)
        with serve("--demo", python=[python, "-I"]) as service:
            service.printed("Ctrl-C stops")
            yield Installation(root, service)


def _run(python, *arguments, cwd="/"):
    run = subprocess.run([python, "-I", *arguments], cwd=cwd, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def _install(root):
    _run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", root, cwd=ROOT)
    _run(sys.executable, "-m", "venv", "--without-pip", root / "venv")
    # The dependencies are borrowed. A folder on the path has its own .pth files ignored, and so
    # its link to the checkout.
    (packages,) = root.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = root / "venv/bin/python"
    _run(python, "-m", "installer", *root.glob("*.whl"))
    return python


def _lend_kernels(python):
    """Copy the checkout's compiled kernels, which saves a minute. numba checks each against its
    source, and compiles any that it does not find."""
    ask = "import sabrlmm._kernel_cache as k; print(k.__file__, k.cache_folder(), sep='\\n')"
    module, folder = map(Path, _run(python, "-c", ask).splitlines())
    ours, named = Path(sabrlmm.__file__).parent, InTreeCacheLocator.get_suitable_cache_subpath
    for source in ours.rglob("__init__.py"):
        if (kernels := cache_folder() / named(source)).is_dir():
            theirs = folder / named(module.parent / source.relative_to(ours))
            shutil.copytree(kernels, theirs, dirs_exist_ok=True)
    for mark in cache_folder().glob("*"):
        if mark.is_file():
            shutil.copy(mark, folder)
