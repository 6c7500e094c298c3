#!/usr/bin/env python3
"""A one-node Apache Kafka on loopback, without Docker. It needs Java 17 and Maven.

    python3 deploy/kafka/broker.py --port 9092

The first run has Maven copy the jars into .kafka/. Ctrl-C stops the broker and keeps its data.
"""

import argparse
import base64
import hashlib
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

HERE = Path(__file__).resolve().parent
HOME = HERE.parent.parent / ".kafka"
HOST = "127.0.0.1"
START_SECONDS = 180

JAVA = (
    *("-Xmx512m", "-XX:+UseSerialGC", "-Xmn64m", "-XX:TieredStopAtLevel=1"),
    *("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Djava.net.preferIPv4Stack=true"),
)
_FORMAT = ("kafka.tools.StorageTool", "format")
PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "num.network.threads": 2,
    "num.io.threads": 2,
    "log.cleaner.dedupe.buffer.size": 16 << 20,
    "log.index.size.max.bytes": 1 << 20,
    "log.retention.check.interval.ms": 30_000,
    # After a crash, the node has to wait out its own earlier session before it may register.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}


class StartError(Exception):
    pass


class LocalBroker:
    """`listeners` maps further security protocols to their ports; `properties` sets them up."""

    def __init__(
        self,
        folder: Path,
        port: int = 0,
        listeners: dict[str, int] | None = None,
        properties: dict[str, object] | None = None,
    ) -> None:
        self.folder, self.port = folder, port or free_port()
        self.address = f"{HOST}:{self.port}"
        self.process: subprocess.Popen[bytes] | None = None
        self.listeners = {"PLAINTEXT": self.port, **(listeners or {})}
        self.properties = dict(properties or {})
        self.controller = f"{HOST}:{free_port()}"
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")

    def start(self) -> "LocalBroker":
        if is_listening(self.port):
            raise StartError(f"port {self.port} is in use; stop what holds it, or give --port")
        java = [tool("java"), *JAVA, "-cp", str(jars() / "*")]
        config, log = self._configure(), self.folder / "broker.log"
        with log.open("ab") as output:
            streams = {"stdout": output, "stderr": output}
            if not (self.folder / "data" / "meta.properties").exists():
                formatting = [*_FORMAT, f"--cluster-id={self.cluster_id}"]
                if subprocess.run([*java, *formatting, "-c", config], **streams).returncode:
                    raise StartError(f"Kafka could not format its storage; see {log}")
            self.process = subprocess.Popen([*java, "kafka.Kafka", config], **streams)
        deadline = time.monotonic() + START_SECONDS
        while not is_listening(self.port):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise StartError(f"Kafka did not start; see {log}")
            time.sleep(0.1)
        return self

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(30)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def _configure(self) -> Path:
        served = ",".join(f"{name}://{HOST}:{port}" for name, port in self.listeners.items())
        protocols = ",".join(f"{name}:{name}" for name in self.listeners)
        properties = {
            **PROPERTIES,
            "listeners": f"{served},CONTROLLER://{self.controller}",
            "advertised.listeners": served,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            "controller.quorum.voters": f"1@{self.controller}",
            "log.dirs": (self.folder / "data").as_posix(),
            **self.properties,
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        config = self.folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in properties.items()))
        return config


def jars() -> Path:
    """Maven takes its repository from the machine's own settings."""
    pom = HERE / "pom.xml"
    folder = HOME / f"jars-{hashlib.sha256(pom.read_bytes()).hexdigest()[:8]}"
    if not folder.is_dir():
        print("Fetching Kafka with Maven. Later runs skip this.", file=sys.stderr)
        HOME.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=HOME) as scratch:
            copied = Path(scratch) / "jars"
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={copied}"]
            maven = subprocess.run([tool("mvn"), "-q", "-B", "-f", pom, *goal], capture_output=True)
            if maven.returncode:
                raise StartError(f"Maven could not fetch Kafka:\n{maven.stdout.decode()[-2000:]}")
            if not folder.is_dir():  # another process may have been quicker
                copied.rename(folder)
    return folder


def tool(name: str) -> str:
    if path := shutil.which(name):
        return path
    raise StartError(f"{name} is not on PATH; install Java 17 and Maven, or use Docker")


def free_port() -> int:
    with socket.create_server((HOST, 0)) as server:
        return server.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--data", type=Path, default=HOME / "broker", help="where topics are kept")
    arguments = parser.parse_args()
    broker = LocalBroker(arguments.data.resolve(), arguments.port)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        broker.start()
        print(f"Kafka is at {broker.address}. Ctrl-C stops it.", flush=True)
        return broker.process.wait()
    except KeyboardInterrupt:
        return 0
    except StartError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        broker.stop()


if __name__ == "__main__":
    sys.exit(main())
