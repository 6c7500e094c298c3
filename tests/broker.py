"""Real Kafka brokers for the tests: in a container where Docker answers, or on this machine."""

import shutil
import subprocess
from contextlib import contextmanager

from deploy.kafka.broker import LocalBroker, free_port
from tests.support import missing

IMAGE = "confluentinc/cp-kafka:8.0.0"
USERNAME, PASSWORD = "trader", "correct horse"
GUEST = "guest"  # with the same password, and only the rights that a test grants


def docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def container():
    from testcontainers.community.kafka import KafkaContainer

    kafka = KafkaContainer(IMAGE).with_kraft()
    with kafka.with_env("KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS", "1000"):
        yield kafka.get_bootstrap_server()


@contextmanager
def local(folder):
    """Tests can restart it. It also listens with mutual TLS, and with SASL over TLS."""
    for tool in ("java", "mvn", "openssl"):
        if not shutil.which(tool):
            missing(tool)
    certificate, key = self_signed(folder, "broker")
    client_certificate, _ = self_signed(folder, "client")
    (folder / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    login = "org.apache.kafka.common.security.{}LoginModule required {};"
    ports = {"SSL": free_port(), "SASL_SSL": free_port()}
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": client_certificate,
        "ssl.client.auth": "required",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": f"User:ANONYMOUS;User:{USERNAME};User:CN=client",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login.format(
            "plain.Plain", f'user_{USERNAME}="{PASSWORD}" user_{GUEST}="{PASSWORD}"'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": login.format("scram.Scram", ""),
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": login.format(
            "oauthbearer.OAuthBearer", 'unsecuredLoginStringClaim_sub="broker"'
        ),
    }
    broker = LocalBroker(folder, listeners=ports, properties=properties)
    try:
        yield broker.start()
    finally:
        broker.kill()


def self_signed(folder, name):
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-out", certificate, "-keyout", key]
    subprocess.run(["openssl", *request.split(), *subject, *files], check=True, capture_output=True)
    return certificate, key
