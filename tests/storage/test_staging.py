from pathlib import Path

import pytest

from qreactive.storage.staging import output_folder, staged_file
from tests.compiled.rivals import SYSTEMS, ask, rival

RUN = """
from qreactive.messages.errors import OptionError
from qreactive.storage.staging import output_folder

name = input()
try:
    with output_folder(Path(sys.argv[1]), "summary", True) as draft:
        (draft / name).touch()
        print("writing")
        if reason := input():
            raise OptionError(reason)
    print("done")
except OptionError as error:
    print(error)
"""


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_second_run_is_refused_and_leaves_the_draft_of_the_first(system, tmp_path):
    (tmp_path / ".draft-after-a-power-cut").mkdir()
    with rival(system, RUN, tmp_path) as first, rival(system, RUN, tmp_path) as second:
        assert ask(first, "first") == "writing"
        assert "another run is writing" in ask(second, "second")
        assert ask(first) == "done"
    assert [path.name for path in tmp_path.iterdir()] == ["first"]


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_failed_run_leaves_no_new_folder(system, tmp_path):
    with rival(system, RUN, tmp_path / "new/out") as run:
        assert [ask(run, "file"), ask(run, "bad input")] == ["writing", "bad input"]
    assert not [*tmp_path.iterdir()]


def test_a_draft_is_not_taken_for_abandoned_while_its_files_move(tmp_path, monkeypatch):
    def start_a_run_then_move(file, target):
        monkeypatch.undo()
        with output_folder(tmp_path, "summary", True):
            file.replace(target)

    with staged_file(tmp_path / "model") as draft:
        draft.write_text("whole")
        monkeypatch.setattr(Path, "replace", start_a_run_then_move)
    assert (tmp_path / "model").read_text() == "whole"
