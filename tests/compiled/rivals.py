"""Real processes that compete for locks, on each kind of system that we can imitate."""

import subprocess
import sys
from contextlib import contextmanager

SYSTEMS = {
    "this one": "",
    "no fcntl": "sys.modules['fcntl'] = None",
    "a disk without locks": (
        "import errno, fcntl\n"
        "def refuse(*_): raise OSError(errno.ENOLCK, 'No locks available')\n"
        "fcntl.flock = refuse"
    ),
    # Only our own choice of lock: beneath it, filelock still calls this system. On Windows it
    # also removes the file that it has locked.
    "as on Windows": (
        "import filelock, os, types, qreactive.compiled.locks as locks\n"
        "class Tidy(filelock.FileLock):\n"
        "    def release(self, force=False):\n"
        "        if self.is_locked: os.unlink(self.lock_file)\n"
        "        super().release(force)\n"
        "filelock.FileLock = Tidy\n"
        "locks.sys = types.SimpleNamespace(platform='win32')"
    ),
}


@contextmanager
def rival(system, code, *arguments):
    """Runs `code`, which prints its answers and waits with `input()`. It is killed at the end."""
    script = f"import sys\n{SYSTEMS[system]}\nfrom pathlib import Path\n{code}"
    command = [sys.executable, "-u", "-W", "ignore", "-c", script, *arguments]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, bufsize=1) as process:
        try:
            yield process
        finally:
            process.kill()


def ask(process, line=""):
    print(line, file=process.stdin)
    return process.stdout.readline().strip()
