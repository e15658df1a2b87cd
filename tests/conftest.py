import os
import shutil
import signal
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest
from hypothesis import settings
from pyomo.common import Executable

from pyomo_smoothpen.compiler import compile_module
from tests.support.checks import COMPILED, ROOT
from tools.asl_ipopt import NoIpopt, find_or_build

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# For the programs that tests start, as pyproject.toml says for the tests themselves.
os.environ["PYTHONWARNINGS"] = "error:A programming error"
# The tests share the cores already. Those of the default workers say otherwise.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"


def pytest_sessionstart(session):
    """After an install, a test with a short time limit would go without the compiled moves."""
    if not hasattr(session.config, "workerinput"):
        for name in COMPILED:
            compile_module(name)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"Skipped under --no-skips: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def ipopt():
    """The path of a real ipopt program."""
    try:
        return str(find_or_build())
    except NoIpopt as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def pounce():
    """Another solver that speaks Ipopt's file protocol, with an NL reader of its own."""
    return shutil.which("pounce", path=Path(pytest.importorskip("pounce").__file__).parent / "bin")


@pytest.fixture(autouse=True)
def one_thread_for_ipopt(request, monkeypatch):
    """Its idle threads spin, which makes it ten times slower while tests share the cores."""
    if {"ipopt", "engine"} & set(request.fixturenames):
        monkeypatch.setenv("OMP_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def no_forks(monkeypatch):
    """The threads of a test run would decide that. The scripts that tests start do fork."""
    monkeypatch.setattr("pyomo_smoothpen.search.workers.fork.is_launched", lambda: True)


@pytest.fixture(params=["embedded", "executable"])
def engine(request):
    """Keywords that choose each engine."""
    if request.param == "embedded":
        return {}
    return {"engine": "executable", "executable": request.getfixturevalue("ipopt")}


@pytest.fixture
def ipopt_on_path(ipopt, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(ipopt).parent}{os.pathsep}{os.environ['PATH']}")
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


@pytest.fixture
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would a test in it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.fixture(scope="session")
def compiler():
    return shutil.which("cc") or pytest.skip("This test needs a C compiler.")


@pytest.fixture(scope="session")
def ampl_library(compiler, tmp_path_factory):
    library = tmp_path_factory.mktemp("external") / "wells.so"
    subprocess.run(
        [compiler, "-shared", "-fPIC", "-o", library, ROOT / "tests/support/wells.c"], check=True
    )
    return str(library)


@pytest.fixture
def ecosystem():
    if not all(map(find_spec, ("idaes", "CoolProp", "sklearn"))):
        pytest.skip('This test needs the ecosystem extra: pip install -e ".[ecosystem]"')
