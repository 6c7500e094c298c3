import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

import qreactive
from tests.support import ROOT, run, shared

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


def test_commands_that_start_together_share_the_work_and_leave_no_helper(tmp_path):
    package = shutil.copytree(Path(qreactive.__file__).parent, tmp_path / "qreactive")
    listed = package / "compiled/catalogue.json"
    small = [e for e in json.loads(listed.read_text()) if ".sources.tables.text:" in e["kernel"]]
    listed.write_text(json.dumps(small))
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONPATH": str(tmp_path),
    }

    def start():
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [sys.executable, "-m", "qreactive", "compile"], env=environment, **pipes
        )

    together = [start(), start()]
    assert any(["Compiling, once" in process.communicate()[1] for process in together])  # noqa: C419
    assert [process.returncode for process in together] == [0, 0]
    assert len([*tmp_path.glob("cache/**/*.nbc")]) == len(small) > 2
    assert start().communicate()[1] == ""
    assert not [
        p for p in psutil.process_iter(["cmdline"]) if str(tmp_path) in (p.info["cmdline"] or ())
    ]
