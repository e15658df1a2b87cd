import os
import subprocess
import tempfile

import psutil
import pytest
from hypothesis import settings

from .helpers import POUNCE, ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(params=["embedded", "executable"])
def engine(request):
    """Keywords that choose each engine. POUNCE stands in for the ipopt program."""
    return {} if request.param == "embedded" else {"engine": "executable", "executable": POUNCE}


@pytest.fixture
def ipopt_on_path(tmp_path, monkeypatch):
    folder = tmp_path / "bin"
    folder.mkdir()
    (folder / "ipopt").symlink_to(POUNCE)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    from pyomo.common import Executable

    Executable("ipopt").rehash()


@pytest.fixture
def no_ipopt(tmp_path, monkeypatch):
    for name in ("PATH", "HOME", "CONDA_PREFIX", "IDAES_DATA"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.setattr("sys.prefix", str(tmp_path))


@pytest.fixture
def leaves_nothing(tmp_path, monkeypatch):
    """Fails the test if a process or a temporary file outlives it."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = set(psutil.Process().children(recursive=True))
    yield
    assert set(psutil.Process().children(recursive=True)) <= before
    assert list(scratch.iterdir()) == []


@pytest.fixture(scope="session")
def ampl_library(tmp_path_factory):
    library = tmp_path_factory.mktemp("external") / "wells.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, ROOT / "tests/wells.c"], check=True)
    return str(library)
