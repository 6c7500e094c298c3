"""How kernels are compiled, and how their records are declared.

A kernel is a function that numba compiles. It works on arrays of records, and never allocates. Each
record is declared once, as a TypedDict: mypy checks every use of a field, and `records.dtype_of`
gives numba the same layout. A kernel's parts are `inlined` if they are short and every row reaches
them, `apart` if they are long and few do, and otherwise a `subroutine`.

The cache is keyed by a kernel's file and by all that this imports from qreactive, and is safe to
delete. Kernels are compiled ahead from a list of their types. After adding one or changing its
arguments, run `python -m tests.compiled.exercise`.

For speed, `linking`, `kernels`, `arithmetic`, `lanes` and `outer` use private parts of numba, as
`execution.compiler` does to bound a tactic's loops. So numba is capped at the newest tested
version. In `bus.clients`, `kafka_python`, `unpacking` and `event_loops` use private parts of
kafka-python. Each such use has a test that fails if the part changes.
"""
