"""Installed outside the checkout, from a wheel and from a git URL, with no download."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest

from . import textbook
from .samples import contents, speckled
from .textbook import assert_close

pytestmark = pytest.mark.skipif(
    os.name != "posix" or not shutil.which("git"), reason="needs git and a POSIX layout"
)

ROOT = Path(__file__).parents[1]
FIXTURES = ["version1.zarr", "version2.zarr", "release-0.2.0"]
PACKAGES = ["numerics", "storage", "tasks", "pipeline"]
FILES = ["pyproject.toml", "README.md", "LICENSE", ".gitignore"]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]

SCRIPT = """
import numpy as np
import signcem

assert "site-packages" in signcem.__file__
np.save("script.npy", signcem.run(np.load("sigma.npy"), 1.0, workers=1, progress=False).u)
"""


def call(*command, cwd):
    """Without PYTHONPATH, which could put the checkout ahead of what is installed."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ended = subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, encoding="utf-8", check=False
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree, committed to a repository of its own."""
    folder = tmp_path_factory.mktemp("repository")
    for name in [*PACKAGES, "src", "tests/fixtures"]:
        caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=caches)
    for name in FILES:
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in ("init", "add --all", "commit --no-verify --message=Copy"):
        call(*git, *command.split(), cwd=folder)
    return folder


@pytest.fixture(scope="module")
def clone(repository, tmp_path_factory):
    """A clone without symbolic links, and with CRLF line endings in its tests, as on Windows."""
    folder = tmp_path_factory.mktemp("clone")
    call("git", "clone", "-c", "core.symlinks=false", repository, folder, cwd=folder)
    shutil.rmtree(folder / "tests")
    call("git", "-c", "core.autocrlf=true", "checkout", "tests", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, clone, cwd=folder)
    return next(folder.glob("*.whl"))


def install(requirement, folder):
    """Install into a new environment that borrows the dependencies of this one."""
    venv.create(folder / "venv", symlinks=True)
    packages = next(folder.glob("venv/lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = ["venv/bin/python", "-m", "pip", "install", "--ignore-installed", "--no-compile"]
    call(*pip, *OFFLINE, requirement, cwd=folder)
    return packages / "signcem"


def modules(folder):
    return {path.relative_to(folder) for name in PACKAGES for path in (folder / name).rglob("*.py")}


def lend_compiled_kernels(package):
    """Numba takes its cache for sources of the same size and age, which saves a minute."""
    for cache in ROOT.glob("numerics/**/__pycache__"):
        shutil.copytree(cache, package / cache.relative_to(ROOT))
    for source in ROOT.glob("numerics/**/*.py"):
        shutil.copystat(source, package / source.relative_to(ROOT))


@pytest.mark.parametrize("name", FIXTURES)
def test_fixtures_survive_a_clone(clone, name):
    assert contents(clone / "tests/fixtures" / name) == contents(ROOT / "tests/fixtures" / name)


def test_the_wheel_holds_every_module(wheel, repository, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    assert modules(tmp_path / "signcem") == modules(repository)


@pytest.mark.slow
@pytest.mark.usefixtures("pristine")  # whose build has compiled the kernels
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_package_runs_the_main_job(route, repository, wheel, tmp_path):
    package = install(wheel if route == "wheel" else f"git+{repository.as_uri()}", tmp_path)
    assert modules(package) == modules(repository)
    assert (package / "py.typed").is_file()

    lend_compiled_kernels(package)
    sigma = speckled((16, 16))
    np.save(tmp_path / "sigma.npy", sigma)
    (tmp_path / "unguarded.py").write_text(SCRIPT)
    for name in PACKAGES:  # users have files of these names
        (tmp_path / f"{name}.py").write_text("raise RuntimeError")

    line = "venv/bin/signcem run sigma.npy --out command.npy --json --quiet"
    assert json.loads(call(*line.split(), cwd=tmp_path))["error"] <= 1e-6
    call("venv/bin/python", "unguarded.py", cwd=tmp_path)
    for name in ("command.npy", "script.npy"):
        assert_close(np.load(tmp_path / name), textbook.solve(sigma, (1, 1), 1.0), 1e-5)
