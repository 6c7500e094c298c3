"""The deployment's files, parsed."""

import json
import re
import shutil

import yaml

from tests.support import ROOT, missing

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
COPIED = " ".join(re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.M)).split()
SERVICES = COMPOSE["services"]
OURS = {name: service for name, service in SERVICES.items() if "build" in service}
PROMETHEUS = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
ALERTS = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    for rule in group["rules"]
]
GRAFANA = json.loads((DEPLOY / "grafana/dashboards/qreactive.json").read_text())


def tool(name):
    return shutil.which(name) or missing(name)


def mounts(service):
    """Each volume's name or folder, and its place in the container."""
    return dict(volume.split(":")[:2] for volume in service.get("volumes", ()))


def port_variable(service):
    (name,) = (name for name in service["environment"] if name.endswith("_PORT"))
    return name
