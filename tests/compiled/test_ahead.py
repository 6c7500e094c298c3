import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import qreactive
from tests.support import ROOT, command, run, shared

pytestmark = pytest.mark.slow

COUNT_COMPILATIONS = """
from qreactive.compiled.catalogue import LOADED
from tests.compiled import exercise
exercise.main("--check")
print(*(name for name, kernel in LOADED.items() if kernel.stats.cache_misses), end="")
"""


def test_after_compile_nothing_that_the_product_does_compiles_again():
    """If this fails, rewrite the catalogue: python -m tests.compiled.exercise"""
    shared("data")
    assert run("compile").returncode == 0
    done = subprocess.run(
        [sys.executable, "-c", COUNT_COMPILATIONS], cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def small_install(folder):
    """The environment of a copy whose catalogue holds only the kernels that read text."""
    package = shutil.copytree(Path(qreactive.__file__).parent, folder / "qreactive")
    listed = package / "compiled/catalogue.json"
    small = [e for e in json.loads(listed.read_text()) if ".sources.tables.text:" in e["kernel"]]
    listed.write_text(json.dumps(small))
    return os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(folder)}


def test_commands_that_start_together_share_the_work_and_leave_no_helper(tmp_path):
    environment = small_install(tmp_path)

    def start():
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command("compile"), env=environment, **pipes)

    together = [start(), start()]
    assert any(["Compiling, once" in process.communicate()[1] for process in together])  # noqa: C419
    assert [process.returncode for process in together] == [0, 0]
    listed = json.loads((tmp_path / "qreactive/compiled/catalogue.json").read_text())
    assert len([*tmp_path.glob("cache/**/*.nbc")]) == sum(len(e["signatures"]) for e in listed)
    assert start().communicate()[1] == ""
    assert not [
        p for p in psutil.process_iter(["cmdline"]) if str(tmp_path) in (p.info["cmdline"] or ())
    ]


def test_a_damaged_file_in_the_cache_is_compiled_again(tmp_path):
    environment = small_install(tmp_path)
    use = "from qreactive.sources.tables import text; "
    use += "from qreactive.compiled.catalogue import catalogue, _numba_type as kind; "
    use += "(types,) = catalogue()[text.__name__ + ':split_lines'].signatures; "
    use += "text.split_lines.compile(tuple(map(kind, types)))"
    assert run("compile", env=environment).returncode == 0
    for mend in (command("compile"), [sys.executable, "-c", use]):
        for ending, share in (("nbi", 0), ("nbc", 0.5)):
            (file,) = tmp_path.glob(f"cache/**/*split_lines*.{ending}")
            kept = file.read_bytes()[: int(share * file.stat().st_size)]
            file.write_bytes(kept)
            done = subprocess.run(mend, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            assert "text.split_lines is damaged" in done.stderr
            assert file.stat().st_size > len(kept)
    assert run("compile", env=environment).stderr == ""
