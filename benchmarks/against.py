"""This checkout beside an earlier commit: are the results the same, and how is the speed?

python -m benchmarks.against 02e13b0              # results only
python -m benchmarks.against 02e13b0 simulator    # and these benchmarks, taking turns
"""

import os
import re
import statistics
import subprocess
import sys
from collections import defaultdict

from tests.support import ROOT, SHARED

ROUNDS = 3
_NUMBER = re.compile(r"\d[\d,]*\.?\d*")


def checkout(commit):
    """Kept, so that its kernels stay compiled."""
    folder = ROOT / ".venv/commits" / commit
    if not folder.exists():
        folder.mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        (folder / ".venv").symlink_to(ROOT / ".venv")
        (folder / ".kafka").symlink_to(ROOT / ".kafka")
    if not (shared := folder.with_name("shared")).exists():
        shared.symlink_to(SHARED)
    return folder


def lines(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": f"{folder / 'services'}{os.pathsep}{folder}"}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()


def median_text(texts):
    """The first text, with each of its numbers replaced by that number's median."""
    numbers = [[float(n.replace(",", "")) for n in _NUMBER.findall(text)] for text in texts]
    medians = map(statistics.median, zip(*numbers, strict=True))
    return _NUMBER.sub(lambda _: f"{next(medians):,g}", texts[0])


def digests(folder):
    return dict(line.rsplit(" ", 1) for line in lines(folder, "-P", ROOT / "benchmarks/digests.py"))


def main(commit, *names):
    folders = checkout(commit), ROOT
    then, now = map(digests, folders)
    for what, digest in now.items():
        verdict = "new" if what not in then else "same" if then[what] == digest else "DIFFERENT"
        print(f"{verdict}: {what}")
    for name in names:
        measured = defaultdict(lambda: defaultdict(list))
        for _ in range(ROUNDS):
            for folder in folders:
                for line in lines(folder, "-m", "benchmarks", name)[2:]:
                    what, text = line.split(" | ")[:2]
                    measured[what][folder].append(text)
        for what, texts in measured.items():
            print(what, *(median_text(each) for each in texts.values()), sep=" | ", flush=True)
    return not then.items() <= now.items()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
