"""What the import linter does not hold."""

import graphlib
import subprocess
import sys

import grimp

from tests.support import ROOT


def test_no_module_imports_itself_in_a_circle():
    graph = grimp.build_graph("qreactive", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len([*graphlib.TopologicalSorter(imports).static_order()]) == len(imports) > 300


def test_each_folder_of_tests_mirrors_one_of_the_source():
    folders = {file.parent.relative_to(ROOT / "tests") for file in ROOT.glob("tests/**/test_*.py")}
    others = {str(one) for one in folders if not (ROOT / "services/qreactive" / one).is_dir()}
    assert others == {"deploy", "faults", "released"}


def test_every_benchmark_can_be_imported():
    """Nothing else runs most of them."""
    names = [path.stem for path in (ROOT / "benchmarks").glob("[a-z]*.py")]
    code = f"import {', '.join(f'benchmarks.{name}' for name in names)}"
    assert len(names) > 20 and subprocess.call([sys.executable, "-c", code], cwd=ROOT) == 0
