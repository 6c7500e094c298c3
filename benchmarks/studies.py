"""The time that the paper's cost study takes."""

import qreactive.studies
from benchmarks.measuring import Line, france_telecom, seconds

PAPER = {"theta": 0.7, "theta_reinit": 0.85}


def run():
    model = france_telecom()
    qreactive.studies.tca(model, runs=2, **PAPER)  # compiles
    took = seconds(lambda: qreactive.studies.tca(model, threads=2, **PAPER))
    yield Line("The paper's cost study, 8,000 runs", f"{took:.1f} s", "30 s", took < 30)
