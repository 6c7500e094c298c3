"""A wheel that is built from what the image is given, beside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from qreactive.cli import setup
from qreactive.messages.errors import OptionError
from tests.deploy.files import COPIED
from tests.support import ROOT, run

SCHEMAS = {file.name: file.read_text() for file in sorted(ROOT.glob("schemas/*.json"))}


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in COPIED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    (wheel,) = source.glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    return site


def test_the_wheel_holds_the_package_and_the_schemas_and_no_more(unpacked):
    def files(folder):
        found = (file for file in folder.rglob("*.*") if file.suffix != ".pyc")
        return {file.relative_to(folder).as_posix() for file in found}

    expected = files(ROOT / "services/qreactive") | {f"schemas/{name}" for name in SCHEMAS}
    assert files(unpacked / "qreactive") == expected
    assert [one.name for one in unpacked.iterdir() if one.suffix != ".dist-info"] == ["qreactive"]


def test_a_wheel_prints_its_own_schemas(unpacked):
    done = run("schemas", "books", cwd=unpacked, env=os.environ | {"PYTHONPATH": str(unpacked)})
    assert done.stdout == SCHEMAS["books.schema.json"]


def test_a_checkout_lists_and_prints_every_schema(capsys):
    setup.schemas()
    assert capsys.readouterr().out.split() == [*SCHEMAS]
    for name, text in SCHEMAS.items():
        setup.schemas(name)
        assert capsys.readouterr().out == text


def test_a_name_must_mean_one_schema(tmp_path, monkeypatch):
    monkeypatch.setattr(setup, "__file__", tmp_path / "cli/setup.py")
    (tmp_path / "schemas").mkdir()
    for name in ("books.schema", "twin.arrow", "twin.schema"):
        (tmp_path / f"schemas/{name}.json").touch()
    with pytest.raises(OptionError, match=r"several .* from twin.arrow.json, twin.schema.json$"):
        setup.schemas("twin")
    with pytest.raises(OptionError, match=r"no schema .* from books.schema.json, twin"):
        setup.schemas("book")
