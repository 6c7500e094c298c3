"""We lean on a few private parts of numba. Each test fails if its part stops doing its job.

The guard on a tactic's loops is one too: tests/execution/test_tactics.py holds it to its job.
"""

import numba
import numpy as np
import pytest

from qreactive.compiled import cache, linking
from qreactive.compiled.kernels import apart, inlined, kernel, subroutine
from qreactive.compiled.outer import add_outer, add_product, sum_block


def test_a_subroutine_is_linked_without_machine_code_of_its_own(monkeypatch):
    libraries, finalize = [], linking._ForLinking.finalize
    monkeypatch.setattr(
        linking._ForLinking, "finalize", lambda self: (libraries.append(self), finalize(self))
    )

    @subroutine
    def tripled(value):
        return 3 * value

    assert numba.njit(lambda value: tripled(value) + 1)(2) == 7
    (library,) = libraries
    assert "tripled" in library.get_llvm_str()
    assert "@function" not in library.get_asm_str()


def test_without_a_private_member_numbas_own_linking_is_used(monkeypatch):
    monkeypatch.setattr(linking, "PRIVATE", (*linking.PRIVATE, "_gone"))
    monkeypatch.setattr(linking, "_can_link", linking._can_link.__wrapped__)
    monkeypatch.delattr(linking, "_ForLinking")
    tripled = apart(lambda value: 3 * value)
    shifted = inlined(lambda value: tripled(value) + 1)
    assert numba.njit(lambda value: shifted(value), _nrt=False)(2) == 7


def test_a_part_is_pasted_in_or_kept_apart_whoever_calls_it():
    @apart
    def tripled(value):
        return 3 * value

    @inlined
    def shifted(value):
        return tripled(value) + 1

    both = subroutine(lambda value: shifted(value) + tripled(value))
    whole = numba.njit(lambda value: both(value))
    assert whole(2) == 13
    defined = [
        line
        for line in whole.inspect_llvm(whole.signatures[0]).splitlines()
        if line.startswith("define")
    ]
    assert [sum(name in line for line in defined) for name in ("tripled", "shifted")] == [1, 0]


def test_a_kernel_cannot_allocate():
    with pytest.raises(Exception, match="NRT"):
        kernel(lambda: np.zeros(3).sum())()


def test_a_kernel_is_cached_under_the_digest_of_what_it_imports(tmp_path, monkeypatch):
    def folder_with(text):
        (tmp_path / "leaf.py").write_text(text)
        cache._digest.cache_clear()
        scope = {"__name__": "root"}
        exec(compile(source.read_text().replace("from", "# from"), source, "exec"), scope)
        return kernel(scope["one"]).stats.cache_path

    source = tmp_path / "root.py"
    source.write_text("from qreactive.leaf import SIZE\ndef one():\n    return 1\n")
    monkeypatch.setattr(cache, "PACKAGE", tmp_path)
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path / "cache")
    first, second, again = map(folder_with, ("SIZE = 1", "SIZE = 2", "SIZE = 1"))
    assert first == again != second and first.startswith(str(tmp_path / "cache"))


def test_an_outer_product_is_added_to_the_lower_triangle_exactly():
    add = numba.njit(lambda sums, *case: add_outer(sums[0].square, *case))
    random, sums = np.random.default_rng(0), np.zeros(1, [("square", float, (11, 11))])
    expected = np.zeros((11, 11))
    for size in range(12):
        values = random.normal(size=size)
        add(sums, values, size, 0.3)
        expected[:size, :size] += np.tril(np.outer(0.3 * values, values))
        assert np.array_equal(sums["square"][0], expected)


def test_a_full_outer_product_and_a_block_of_sums_are_numpys():
    random, records = np.random.default_rng(0), np.zeros(1, [("square", float, (16, 16))])
    rows, columns = random.normal(size=16) * (np.arange(16) % 3), random.normal(size=16)
    numba.njit(lambda each, *case: add_product(each[0].square, *case))(records, rows, 0.3, columns)
    assert np.array_equal(records["square"][0], np.outer(0.3 * rows, columns))
    compiled = numba.njit(lambda each, at, first, sums: sum_block(each[0].square, at, first, sums))
    for column, first in ((0, 0), (5, 0), (15, 8)):
        found, expected = np.ones(16), np.ones(16)
        compiled(records, column, first, found)
        sum_block(records["square"][0], column, first, expected)
        assert found == pytest.approx(expected, abs=1e-12)
