"""The compose file's services and its Prometheus, as processes on loopback."""

import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack, suppress
from urllib.parse import urlencode

import psutil
import pytest
import yaml

from deploy.kafka.broker import free_port
from qreactive.bus.cluster import Cluster
from qreactive.bus.topics import DEFAULT_PREFIX
from tests.deploy.files import (
    ALERTS,
    DEPLOY,
    GRAFANA,
    OURS,
    PROMETHEUS,
    mounts,
    port_variable,
    tool,
)
from tests.faults.fleet import Service, get, wait_until

# These have no series until a prediction is resolved, and until a symbol fails.
LATE_METRICS = {"qreactive_skill", "qreactive_set_aside"} | {
    f"qreactive_recent_{name}" for name in ("skill", "skill_error", "cases", "calibration_error")
}
PANEL_QUERIES = [target for panel in GRAFANA["panels"] for target in panel["targets"]]


class Stack:
    def __init__(self, broker, folder, cleanup):
        self.ports = {name: free_port() for name in (*OURS, "prometheus")}
        self.environments, self.services = {}, {}
        for name, service in OURS.items():
            swapped = {
                "QREACTIVE_KAFKA": broker,
                "QREACTIVE_HOST": "127.0.0.1",
                port_variable(service): str(self.ports[name]),
            }
            environment = self.environments[name] = os.environ | service["environment"] | swapped
            volumes = {place: folder / volume for volume, place in mounts(service).items()}
            for volume in volumes.values():
                volume.mkdir()
            command = [str(volumes.get(word, word)) for word in service["command"]]
            self.services[name] = Service(
                sys.executable, command, folder / f"{name}.log", environment
            )
            cleanup.callback(self.services[name].kill)

        jobs = [
            {key: value for key, value in job.items() if not key.endswith("_sd_configs")}
            | {"static_configs": [{"targets": [f"127.0.0.1:{self.ports[job['job_name']]}"]}]}
            for job in PROMETHEUS["scrape_configs"]
        ]
        rules = [str(DEPLOY / "prometheus" / name) for name in PROMETHEUS["rule_files"]]
        config = {"global": PROMETHEUS["global"], "rule_files": rules, "scrape_configs": jobs}
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        flags = {
            "config.file": folder / "prometheus.yml",
            "storage.tsdb.path": folder / "data",
            "web.listen-address": f"127.0.0.1:{self.ports['prometheus']}",
        }
        self.prometheus = subprocess.Popen(
            [tool("prometheus"), *(f"--{flag}={value}" for flag, value in flags.items())],
            stderr=cleanup.enter_context((folder / "prometheus.log").open("w")),
        )
        cleanup.callback(self.prometheus.wait)
        cleanup.callback(self.prometheus.kill)

    def ask(self, name, path, **query):
        """The JSON of a good answer, or None."""
        for service in self.services.values():
            service.require_running()
        with suppress(OSError):
            status, body = get(f"http://127.0.0.1:{self.ports[name]}{path}?{urlencode(query)}")
            return json.loads(body) if status == 200 else None

    def query(self, expression):
        for variable, value in (("$symbol", ".*"), ("$__rate_interval", "1m")):
            expression = expression.replace(variable, value)
        answer = self.ask("prometheus", "/api/v1/query", query=expression)
        return answer and answer["data"]["result"]

    def is_healthy(self, name):
        form, program, *arguments = OURS[name]["healthcheck"]["test"]
        assert (form, program) == ("CMD", "python")
        check = [sys.executable, *arguments]
        return not subprocess.run(
            check, env=self.environments[name], capture_output=True
        ).returncode


@pytest.fixture
def stack(broker, tmp_path):
    tool("prometheus")
    with Cluster(broker, DEFAULT_PREFIX, patience=60) as cluster, ExitStack() as cleanup:
        cleanup.callback(cluster.delete_all)
        yield Stack(broker, tmp_path, cleanup)


def metrics_in(expression):
    return set(re.findall(r"\b(?:qreactive|process)_\w+", expression))


def test_the_deployment_runs_and_is_monitored(stack):
    def predicted():
        return (stack.ask("dashboard", "/v1/signals", symbol="SIM-FUTURE") or {}).get("p_up")

    assert 0 < wait_until(predicted, "a probability on the dashboard", 280) < 1
    for name in OURS:
        wait_until(lambda name=name: stack.is_healthy(name), f"{name} to be healthy")
    query = {"symbol": "SIM-FUTURE", "side": "bid", "size": 5}
    assert wait_until(lambda: stack.ask("dashboard", "/v1/fill", **query), "a what-if")["paths"]

    wait_until(lambda: len(stack.query("up == 1") or ()) == len(OURS), "a scrape of each service")
    for process in (stack.prometheus, *(service.process for service in stack.services.values())):
        sockets = psutil.Process(process.pid).net_connections()
        assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}

    # Every metric that is named is exposed, and every panel finds series with its legend's labels.
    expressions = [user["expr"] for user in (*ALERTS, *PANEL_QUERIES)]
    named = set().union(*map(metrics_in, expressions))
    assert stack.ask("prometheus", "/api/v1/metadata")["data"].keys() >= LATE_METRICS
    for name in named - LATE_METRICS:
        wait_until(lambda name=name: stack.query(name), f"a sample of {name}", 60)
    for target in PANEL_QUERIES:
        if not metrics_in(target["expr"]) & LATE_METRICS:
            found = wait_until(lambda t=target: stack.query(t["expr"]), target["expr"], 60)
            labels = set(re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", "")))
            assert labels <= found[0]["metric"].keys()
    assert all(stack.query(expression) is not None for expression in expressions)
    groups = stack.ask("prometheus", "/api/v1/rules")["data"]["groups"]
    assert sum(len(group["rules"]) for group in groups) == len(ALERTS)
    for alert in ALERTS:
        if alert["labels"]["severity"] == "critical":
            assert stack.query(alert["expr"]) == [], alert["alert"]

    for name, service in stack.services.items():
        service.stop()
        assert len(service.entries()) == len(service.log.read_text().splitlines())
        assert not stack.is_healthy(name)
