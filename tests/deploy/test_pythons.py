"""Every place that names the supported Pythons says the same."""

import re
import subprocess
import sys
import tomllib

from packaging.specifiers import SpecifierSet

from tests.deploy.files import DOCKERFILE, tool
from tests.support import ROOT

REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["requires-python"]
CANDIDATES = [f"3.{minor}" for minor in range(8, 30)]
SUPPORTED = [*SpecifierSet(REQUIRED).filter(CANDIDATES)]


def test_the_readme_ci_and_the_image_name_the_pythons_that_pip_allows():
    oldest, *_, newest = SUPPORTED
    assert f"Python {oldest} to {newest}" in (ROOT / "README.md").read_text()
    assert f"\nnewest={newest}\n" in (ROOT / ".ci/run").read_text()
    assert set(re.findall(r"^FROM python:(3\.\d+)", DOCKERFILE, re.M)) == {newest}
    assert f"\nOLDEST_PYTHON ?= $(call working,python{oldest})\n" in (ROOT / "Makefile").read_text()


def test_make_refuses_the_pythons_that_pip_would(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        (tmp_path / name).symlink_to(ROOT / name)
    oldest, *_, newest = (int(version[2:]) for version in SUPPORTED)
    for minor in (oldest - 1, oldest, newest, newest + 1):
        # It answers `-c` as that version, and goes no further.
        (tmp_path / "python.py").write_text(
            f"import sys; sys.version_info = 3, {minor}, 0\n"
            "exec(sys.argv[2]) if sys.argv[1] == '-c' else sys.exit('accepted')"
        )
        command = [tool("make"), ".venv/installed", f"PYTHON={sys.executable} python.py"]
        done = subprocess.run(
            [*command, "OLDEST_PYTHON="], cwd=tmp_path, capture_output=True, text=True
        )
        refusal = f"needs Python 3.{oldest} to 3.{newest}"
        assert ("accepted" if oldest <= minor <= newest else refusal) in done.stderr
