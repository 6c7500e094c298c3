"""TLS and SASL on the real broker, and who may read the metrics."""

import base64
import json
import re
import socket
import ssl
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from kafka import admin
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from qreactive.bus.clients import interface
from qreactive.bus.cluster import Cluster
from qreactive.bus.exposure import Exposure
from qreactive.bus.security import security_from_environment
from qreactive.bus.topics import SIGNALS
from qreactive.bus.writer import Writer
from qreactive.client.subscription import subscribe
from qreactive.messages.errors import BrokerError, OptionError
from qreactive.messages.orders import Order
from qreactive.pipeline.kafka.replay import run_on_kafka
from tests.broker import GUEST, PASSWORD, USERNAME
from tests.bus.rig import HERE, SETTINGS, Collector, Listed, Rig, in_one_process, session
from tests.faults.fleet import wait_until

LOGIN = {"protocol": "SASL_SSL", "username": USERNAME, "password": PASSWORD}


@pytest.fixture
def configure(monkeypatch):
    def setting(**variables):
        for name, value in variables.items():
            monkeypatch.setenv(f"QREACTIVE_KAFKA_{name.upper()}", str(value))

    return setting


@pytest.fixture
def secured(local_broker, configure):
    """Sets the environment, and returns the address for its protocol."""

    def address(**variables):
        configure(**{"ca": local_broker.folder / "broker.pem"} | variables)
        return f"127.0.0.1:{local_broker.listeners[variables['protocol']]}"

    return address


def test_a_replay_over_sasl_and_tls(client, secured):
    collector = Collector()
    run_on_kafka(Listed(session(HERE)), SETTINGS, [collector], secured(**LOGIN))
    collector.assert_equals(in_one_process(session(HERE)))


def test_scram_with_the_password_in_a_file(local_broker, secured, tmp_path):
    with Cluster(local_broker.address, "any") as plain:
        user = UserScramCredentialUpsertion("quant", ScramMechanism.SCRAM_SHA_512, "pässword")
        plain.admin.alter_user_scram_credentials([user])
        known = plain.admin.describe_user_scram_credentials
        wait_until(lambda: "quant" in known(), "the new user")
    (tmp_path / "secret").write_text("pässword\n")
    login = {"username": "quant", "password_file": tmp_path / "secret"}
    with Cluster(secured(protocol="SASL_SSL", mechanism="scram-sha-512", **login), "any") as secure:
        assert secure.answers()


def test_a_client_certificate(client, local_broker, secured):
    ours = {
        "certificate": local_broker.folder / "client.pem",
        "key": local_broker.folder / "client.key",
    }
    with Rig(local_broker.address) as rig:
        rig.address = secured(protocol="SSL", **ours)
        assert_sends_and_reads(rig)


def assert_sends_and_reads(rig):
    with Cluster(rig.address, rig.prefix) as ours, closing(Writer(ours)) as writer:
        ours.find_topics(SIGNALS)
        writer.wait([writer.publish(SIGNALS, HERE, b"sent")])
        place = ours.place(SIGNALS, ours.partition_of(HERE))
        assert [record.value for record in ours.read({place: (0, 1)})] == [b"sent"]


def test_an_ordinary_private_authority_is_trusted_under_the_strict_default(configure, monkeypatch):
    """Python 3.13 made that the default, and it refuses an authority without a key usage."""
    strict = ssl.create_default_context()
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda **_: strict)
    configure(protocol="SSL")
    context = security_from_environment().tls.context()
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT
    assert context.check_hostname and context.verify_mode == ssl.CERT_REQUIRED


def unsigned_token(user, seconds=600):
    """The broker's own validator takes these."""
    parts = {"alg": "none"}, {"sub": user, "iat": time.time() - 60, "exp": time.time() + seconds}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join([*encoded, b""]).decode()


def test_a_token_from_an_oauth_server(client, local_broker, secured):
    asked = []

    class Issuer(BaseHTTPRequestHandler):
        def do_POST(self):
            form = self.rfile.read(int(self.headers["Content-Length"]))
            asked.append((base64.b64decode(self.headers["Authorization"].split()[1]), form))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"access_token": unsigned_token(USERNAME)}).encode())

    with HTTPServer(("127.0.0.1", 0), Issuer) as server, Rig(local_broker.address) as rig:
        rig.threads.submit(server.handle_request)
        url = f"http://127.0.0.1:{server.server_port}/token"
        rig.address = secured(**LOGIN, token_url=url, scope="kafka")
        assert_sends_and_reads(rig)
    assert asked == [(b"trader:correct+horse", b"grant_type=client_credentials&scope=kafka")]


def test_a_token_in_a_file_is_read_anew_and_a_bad_one_is_named(secured, tmp_path, monkeypatch):
    monkeypatch.setattr(interface, "CONNECT_SECONDS", 2)
    (file := tmp_path / "token").write_text("opaque\n")
    address = secured(protocol="SASL_SSL", token_file=file)
    with pytest.raises(BrokerError, match="the token"):
        Cluster(address, "any")
    file.write_text(unsigned_token(USERNAME, seconds=1))
    tokens = security_from_environment().tokens
    file.write_text(renewed := unsigned_token(USERNAME))
    wait_until(lambda: tokens.current().value == renewed, "the new token", 10)
    file.write_text(unsigned_token(USERNAME, seconds=-1))
    with pytest.raises(OptionError, match="has expired"):
        Cluster(address, "any")


def test_iam_gives_a_signed_request_to_connect(configure, monkeypatch):
    keys = {"ACCESS_KEY_ID": "AKIAEXAMPLE", "SECRET_ACCESS_KEY": "secret", "REGION": "eu-west-1"}
    for name, value in (keys | {"EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    configure(protocol="SASL_SSL", mechanism="AWS_MSK_IAM")
    token = security_from_environment().tokens.current()
    request = urlsplit(base64.urlsafe_b64decode(token.value + "==").decode())
    query = dict(parse_qsl(request.query))
    assert query["Action"] == "kafka-cluster:Connect" and query["X-Amz-Signature"]
    assert re.fullmatch(r"AKIAEXAMPLE/\d+/eu-west-1/kafka-cluster/.*", query["X-Amz-Credential"])
    assert 800 < token.expiry - time.time() <= 900


@pytest.fixture
def silent():
    """The address of a server that takes connections and says nothing."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_a_silent_broker_over_tls_is_given_up(secured, silent, monkeypatch):
    monkeypatch.setattr(interface, "CONNECT_SECONDS", 0.5)
    secured(**LOGIN)
    with pytest.raises(BrokerError, match="cannot reach Kafka"):
        Cluster(silent, "any")


@pytest.mark.parametrize("addresses", ["{0},{1}", "{1},{0}"])
def test_one_silent_server_of_two_stops_no_start(client, local_broker, secured, silent, addresses):
    with Rig(local_broker.address) as rig:
        rig.address = addresses.format(silent, secured(**LOGIN))
        assert_sends_and_reads(rig)


def grant(rig, kind, name, *operations, pattern="LITERAL"):
    resource = admin.ResourcePattern(
        admin.ResourceType[kind], name, admin.ACLResourcePatternType[pattern]
    )
    allow = admin.ACLPermissionType.ALLOW
    rights = [
        admin.ACL(f"User:{GUEST}", "*", admin.ACLOperation[operation], allow, resource)
        for operation in operations
    ]
    assert not rig.cluster.admin.create_acls(rights)["failed"]
    last = admin.ACLFilter(f"User:{GUEST}", "*", rights[-1].operation, allow, resource)
    wait_until(lambda: rig.cluster.admin.describe_acls(last)[0], "the new rights")


def test_a_user_who_may_only_read_signals_can_subscribe(client, local_broker, secured):
    with Rig(local_broker.address) as rig:
        rig.send(SIGNALS, HERE, {"format": 1, "symbol": HERE, "seq": 7, "status": "ok"})
        grant(rig, "TOPIC", rig.cluster.name(SIGNALS), "READ")
        address = secured(**LOGIN | {"username": GUEST})
        with subscribe(address, prefix=rig.prefix, from_start=True) as signals:
            assert next(signals)["seq"] == 7
            with pytest.raises(BrokerError, match=rf"{rig.prefix}\.order.*needs rights"):
                signals.send(Order(symbol=HERE, order_id="1", action="withdraw"))
        with Cluster(address, rig.prefix) as guest, pytest.raises(BrokerError, match=r"\.events"):
            guest.create_topics()


def test_the_documented_rights_are_enough_for_the_services(client, local_broker, secured):
    with Rig(local_broker.address) as rig:
        rights = ("READ", "WRITE", "DELETE", "DESCRIBE_CONFIGS")
        grant(rig, "TOPIC", rig.prefix, *rights, pattern="PREFIXED")
        grant(rig, "GROUP", rig.prefix, "READ", pattern="PREFIXED")
        rig.address = secured(**LOGIN | {"username": GUEST})
        with Cluster(rig.address, f"{rig.prefix}-2") as guest, pytest.raises(BrokerError) as raised:
            guest.create_topics()
        raised.match(r"refused to create .*-2\.events .*`qreactive topics`")
        rig.ingest(session(HERE), job="day")
        rig.drain(rig.estimator(), rig.predictor())
        rig.outputs().assert_equals(in_one_process(session(HERE)))


def test_a_wrong_password_is_named_and_not_shown(secured, monkeypatch):
    monkeypatch.setattr(interface, "CONNECT_SECONDS", 2)
    with pytest.raises(BrokerError, match=r"_USERNAME.* _PASSWORD") as raised:
        Cluster(secured(**LOGIN | {"password": "hunter2"}), "any")
    assert "hunter2" not in str(raised.value)


def test_a_broker_that_we_cannot_trust_is_refused(local_broker, secured, monkeypatch):
    monkeypatch.setattr(interface, "CONNECT_SECONDS", 1.5)
    with pytest.raises(BrokerError, match="CERTIFICATE_VERIFY_FAILED"):
        Cluster(secured(**LOGIN, ca=local_broker.folder / "client.pem"), "any")


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"protocol": "TLS"}, "must be one of"),
        ({"protocol": "SASL_PLAINTEXT", "username": "a"}, "needs"),
        ({"password": "a"}, "a login is given"),
        ({"ca": "ca.pem"}, "a certificate is given"),
        ({"protocol": "SSL", "ca": "absent.pem"}, "QREACTIVE_KAFKA_CA is not"),
        (LOGIN | {"mechanism": "GSSAPI"}, "must be one of"),
        ({"password_file": "absent"}, "cannot be read"),
        (LOGIN | {"mechanism": "OAUTHBEARER"}, "goes with OAUTHBEARER"),
        ({"token": "a"}, "a login is given"),
        (LOGIN | {"token_url": "http://192.0.2.1/token"}, "must start with https"),
        ({"protocol": "SASL_SSL", "token": "a", "extensions": "a;b"}, "must look like"),
    ],
)
def test_security_settings_that_make_no_sense(configure, variables, cause):
    configure(**variables)
    with pytest.raises(OptionError, match=cause):
        security_from_environment()


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "127.0.0.1.example"])
def test_serving_beyond_loopback_needs_a_token_or_a_choice(host, monkeypatch):
    with pytest.raises(OptionError, match="QREACTIVE_TOKEN"):
        Exposure.checked(host)
    assert Exposure.checked(host, no_token=True).admits(None)
    monkeypatch.setenv("QREACTIVE_TOKEN", "sesame")
    exposure = Exposure.checked(host)
    headers = ("Bearer sesame", "bearer sesame", "Bearer sésame", "Basic sesame", "sesame", None)
    assert [exposure.admits(header) for header in headers] == [True, True] + [False] * 4
    assert "sesame" not in repr(exposure)
