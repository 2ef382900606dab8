import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from streamer.version import RELEASE, SOFTWARE_VERSION, code_hash

ROOT = Path(__file__).parents[2]
BUILD = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["hatch"]["build"]
PACKAGES = BUILD["targets"]["wheel"]["packages"]


@pytest.fixture
def copy(tmp_path):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_the_same_code_has_one_version_whatever_its_place_line_endings_and_litter(copy):
    for path in (*copy.rglob("*.py"), *copy.rglob("*.toml")):
        path.write_bytes(re.sub(b"\r?\n", b"\r\n", path.read_bytes()))
    (copy / "dsp/.ipynb_checkpoints").mkdir()
    for litter in ("dsp/.ipynb_checkpoints/a.py", "dsp/.#a.py", "dsp/a.py~", "other_library.py"):
        (copy / litter).write_text("x = 1")
    command = [sys.executable, "-c", "import fwave; print(fwave.__file__, fwave.__version__)"]
    said = subprocess.check_output(command, cwd=copy, text=True)
    assert said.strip() == f"{copy / 'fwave/__init__.py'} {SOFTWARE_VERSION}"


def test_a_change_to_any_package_or_protocol_gives_another_version(copy):
    protocol = next(copy.glob("fwave/config/protocols/*.toml"))
    hashes = [code_hash(copy)]
    for path in (protocol, *(max((copy / name).rglob("*.py")) for name in PACKAGES)):
        path.write_bytes(path.read_bytes() + b"x = 1\n")
        hashes.append(code_hash(copy))
    protocol.rename(protocol.with_stem(protocol.stem + "2"))
    hashes.append(code_hash(copy))
    assert len(set(hashes)) == len(hashes)


def test_the_changelog_opens_with_this_release():
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)[1] == RELEASE
