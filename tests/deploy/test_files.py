import json
import os
import re
import shutil
import subprocess
from importlib.resources import files
from pathlib import Path

import jsonschema
import typer
import yaml

from qreactive.cli.app import app
from tests.deploy.files import (
    ALERTS,
    COMPOSE,
    COPIED,
    DEPLOY,
    DOCKERFILE,
    GRAFANA,
    OURS,
    PROMETHEUS,
    SERVICES,
    mounts,
    port_variable,
    tool,
)
from tests.support import ROOT, missing

OWNED = set(re.search(r"install -d -o qreactive -g qreactive (.+)", DOCKERFILE)[1].split())


def test_the_compose_file_meets_the_compose_specification():
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))


def test_compose_itself_reads_the_file_as_these_tests_do(tmp_path):
    """`config` needs no Docker daemon."""
    places = os.pathsep.join([str(ROOT / ".venv/conda/bin"), os.environ["PATH"]])
    compose = shutil.which("docker-compose", path=places) or missing("docker-compose")
    command = [compose, "--file", ROOT / "docker-compose.yml", "config", "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True, env={"HOME": str(tmp_path)})
    assert (done.returncode, done.stderr) == (0, "")
    services = json.loads(done.stdout)["services"]
    assert services.keys() == SERVICES.keys()
    for name, service in OURS.items():
        assert services[name]["command"] == service["command"]
        assert services[name]["environment"] == service["environment"]
        assert services[name]["healthcheck"]["test"] == service["healthcheck"]["test"]
        assert Path(services[name]["build"]["context"], service["build"]["dockerfile"]).is_file()


def test_each_container_uses_the_kernels_of_its_image():
    """A volume would keep an earlier image's, and numba reads no cache that it cannot write."""
    (cache,) = re.findall(r"NUMBA_CACHE_DIR=(\S+)", DOCKERFILE)
    assert cache in OWNED and "VOLUME" not in DOCKERFILE
    for service in OURS.values():
        assert cache not in (*mounts(service).values(), *service.get("tmpfs", ()))
        assert not service.get("read_only")


def test_a_volume_has_one_service_which_can_write_to_it():
    """Docker fills a new volume from the image, owner included. Two containers race to do that."""
    used = [name for service in SERVICES.values() for name in mounts(service) if name[0] != "."]
    assert sorted(used) == sorted(COMPOSE["volumes"])
    for service in OURS.values():
        assert set(mounts(service).values()) <= OWNED
    assert OURS["archive"]["command"] == ["archive", "--out", mounts(OURS["archive"])["archive"]]


def test_every_container_is_pinned_checked_and_published_on_loopback_only():
    images = [service["image"] for service in SERVICES.values() if "image" in service]
    for image in (*images, *re.findall(r"^FROM (\S+)", DOCKERFILE, re.M)):
        assert re.search(r":v?\d+\.\d+\.\d+", image)
    for service in SERVICES.values():
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert service.get("depends_on", {}).keys() <= SERVICES.keys()
        for source in mounts(service):
            assert (ROOT / source).is_dir() if source[0] == "." else source in COMPOSE["volumes"]


def test_the_image_runs_our_command_as_a_user_and_is_given_what_it_copies():
    assert re.findall(r"^USER (\d+)", DOCKERFILE.rpartition("FROM")[2], re.M) == ["10001"]
    assert "'.[databento,librdkafka]'" in DOCKERFILE
    assert 'ENTRYPOINT ["qreactive"]' in DOCKERFILE
    allowed = (ROOT / ".dockerignore").read_text().splitlines()
    assert "constraints.txt" in COPIED
    for name in COPIED:
        assert (ROOT / name).exists() and f"!{name}" in allowed


def test_every_variable_is_an_option_of_its_service():
    commands = typer.main.get_command(app).commands
    for service in OURS.values():
        known = {parameter.envvar for parameter in commands[service["command"][0]].params}
        assert service["environment"].keys() <= known


def test_the_containers_look_for_each_other_where_they_listen():
    scraped = {job["job_name"]: job["dns_sd_configs"] for job in PROMETHEUS["scrape_configs"]}
    assert scraped.keys() == OURS.keys()
    advertised = re.findall(
        r"://([^,]+)", SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    )
    for name, service in OURS.items():
        port = int(service["environment"][port_variable(service)])
        assert scraped[name] == [{"names": [name], "type": "A", "port": port}]
        assert service["environment"]["QREACTIVE_KAFKA"] in advertised
        assert all(published.endswith(f":{port}") for published in service.get("ports", ()))

    provisioning = DEPLOY / "grafana/provisioning"
    sources = yaml.safe_load((provisioning / "datasources/prometheus.yml").read_text())
    (source,) = sources["datasources"]
    assert source["url"] == "http://prometheus:9090"
    assert source["jsonData"]["timeInterval"] == PROMETHEUS["global"]["scrape_interval"]
    assert {panel["datasource"]["uid"] for panel in GRAFANA["panels"]} == {source["uid"]}
    (provider,) = yaml.safe_load((provisioning / "dashboards/qreactive.yml").read_text())[
        "providers"
    ]
    mount = f"./deploy/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in SERVICES["grafana"]["volumes"]


def test_promtool_accepts_the_configuration_and_every_alert_fires_when_it_should():
    cases = Path(__file__).with_name("alert_cases.yml")
    for arguments in (
        ("check", "config", "--lint-fatal", DEPLOY / "prometheus/prometheus.yml"),
        ("test", "rules", cases),
    ):
        done = subprocess.run([tool("promtool"), *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    tested = set(re.findall(r"alertname: (\w+)", cases.read_text()))
    assert tested == {alert["alert"] for alert in ALERTS}
