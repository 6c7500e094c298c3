"""The services of one prefix, as real processes."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request

from kafka import OffsetSpec, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from tests.support import command


def wait_until(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting for {what} after {seconds} seconds")
        time.sleep(0.05)
    return result


def get(url, **headers):
    """The status and the body."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers), timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def samples(text):
    return [sample for family in text_string_to_metric_families(text) for sample in family.samples]


class Service:
    def __init__(self, python, arguments, log, environment, stdin=None):
        self.arguments, self.log = arguments, log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                command(*arguments, python=python),
                stdin=stdin,
                stderr=output,
                stdout=subprocess.DEVNULL,
                env=environment,
            )

    def entries(self):
        lines = self.log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{")]

    def url(self, path):
        def port():
            self.require_running()
            return next((entry["port"] for entry in self.entries() if "port" in entry), None)

        return f"http://127.0.0.1:{wait_until(port, 'a metrics port')}{path}"

    def metric(self, name):
        """Summed over its labels."""
        return sum(s.value for s in samples(get(self.url("/metrics"))[1]) if s.name == name)

    def await_ready(self):
        wait_until(lambda: get(self.url("/readyz"))[0] == 200, f"{self.log} to be ready")
        return self

    def require_running(self):
        assert self.process.poll() is None, (
            f"{self.log} has ended with {self.process.poll()}:\n{self.log.read_text()[-3000:]}"
        )

    def await_success(self):
        assert self.process.wait(180) == 0, f"{self.log} failed:\n{self.log.read_text()[-3000:]}"

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        self.await_success()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Fleet:
    """`options` are set through the environment, as in a deployment."""

    def __init__(self, address, prefix, folder, python=sys.executable, **options):
        self._python = python
        self.address, self.prefix, self._folder, self._started = address, prefix, folder, []
        options = {"kafka": address, "prefix": prefix, "metrics_port": 0} | options
        self._environment = os.environ | {
            f"QREACTIVE_{name.upper()}": str(value)
            for name, value in ({"log_format": "json"} | options).items()
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in self._started:
            service.kill()

    def start(self, *arguments, stdin=None):
        log = self._folder / f"{self.prefix}-{len(self._started):03}-{arguments[0]}.log"
        self._started.append(Service(self._python, arguments, log, self._environment, stdin))
        return self._started[-1]

    def await_drained(self, admin, *services, beyond=0):
        """Until both groups have committed the end of each partition of events that is in use."""
        (topic,) = admin.describe_topics([f"{self.prefix}.events"])
        places = [TopicPartition(topic["name"], p["partition_index"]) for p in topic["partitions"]]
        ends = admin.list_partition_offsets(dict.fromkeys(places, OffsetSpec.LATEST))

        def drained(group):
            for service in services:
                service.require_running()
            done = admin.list_group_offsets(group)[group]
            return all(
                place in done and done[place].offset >= end.offset + beyond
                for place, end in ends.items()
                if end.offset
            )

        for group in (f"{self.prefix}.estimate", f"{self.prefix}.predict"):
            wait_until(lambda group=group: drained(group), f"{group} to finish")
