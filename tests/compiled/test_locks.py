import pytest

from qreactive.compiled.locks import try_lock
from tests.compiled.rivals import SYSTEMS, ask, rival

HOLDER = """
from contextlib import ExitStack
from qreactive.compiled.locks import try_lock

held = ExitStack()
while True:
    line = input()
    print(held.enter_context(try_lock(Path(line))) if line else held.close())
"""


@pytest.mark.parametrize("system", SYSTEMS)
def test_one_process_holds_a_lock_until_it_lets_go_or_is_killed(system, tmp_path):
    (folder := tmp_path / "folder").mkdir()
    (file := tmp_path / "file").write_text("kept")
    paths = folder, file, tmp_path / "new"
    with rival(system, HOLDER) as first, rival(system, HOLDER) as second:
        assert [ask(first, path) for path in paths] == ["True"] * 3
        assert [ask(second, path) for path in paths] == ["False"] * 3
        ask(first)
        assert [ask(second, path) for path in paths] == ["True"] * 3
        assert [ask(first, path) for path in paths] == ["False"] * 3
        second.kill()
        second.wait()
        assert [ask(first, path) for path in paths] == ["True"] * 3
    assert file.read_text() == "kept"


def test_a_lock_also_holds_within_a_process(tmp_path):
    with try_lock(tmp_path) as first, try_lock(tmp_path) as second:
        assert (first, second) == (True, False)
    assert not [*tmp_path.iterdir()]


def test_where_nothing_can_be_written_the_work_is_left_to_give_its_own_error(tmp_path):
    (tmp_path / "file").touch()
    with try_lock(tmp_path / "file/below") as is_ours:
        assert is_ours
