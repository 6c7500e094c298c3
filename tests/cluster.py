"""A Dask scheduler and its workers, as real processes on loopback."""

import os
import subprocess
import sys

from deploy.kafka.broker import HOST, free_port, is_listening
from tests.faults.fleet import wait_until

_ON_LOOPBACK = "--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"


class Cluster:
    def __init__(self, folder, environment=None):
        self._folder, self._environment = folder, os.environ | (environment or {})
        self._port, self._processes = free_port(), []
        self.address = f"tcp://{HOST}:{self._port}"

    def __enter__(self):
        self._start("scheduler", "--port", self._port)
        wait_until(lambda: is_listening(self._port), "the scheduler")
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()

    def add_worker(self, core=None, **environment):
        """Nothing starts it again once it is killed."""
        log = self._folder / f"dask-{len(self._processes)}.log"
        own = "--nthreads", 1, "--no-nanny", "--local-directory", self._folder
        worker = self._start("worker", self.address, *own, **environment)
        if core is not None:
            os.sched_setaffinity(worker.pid, {core})
        wait_until(lambda: "Registered to" in log.read_text(), "a worker")
        return worker

    def _start(self, role, *arguments, **environment):
        command = [sys.executable, "-m", "dask", role, *map(str, arguments), *_ON_LOOPBACK]
        own = self._environment | {"TMPDIR": str(self._folder)} | environment
        with (self._folder / f"dask-{len(self._processes)}.log").open("w") as log:
            process = subprocess.Popen(command, cwd=self._folder, env=own, stdout=log, stderr=log)
        self._processes.append(process)
        return process
