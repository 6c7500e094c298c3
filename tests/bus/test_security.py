"""TLS and SASL on the real broker, and who may read the metrics."""

import pytest
from kafka import admin
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from qreactive.bus import cluster
from qreactive.bus.cluster import Cluster
from qreactive.bus.exposure import Exposure
from qreactive.bus.security import security_options
from qreactive.bus.topics import SIGNALS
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


def test_a_replay_over_sasl_and_tls(secured):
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


def test_a_client_certificate(local_broker, secured):
    ours = {
        "certificate": local_broker.folder / "client.pem",
        "key": local_broker.folder / "client.key",
    }
    with Cluster(secured(protocol="SSL", **ours), "any") as secure:
        assert secure.answers()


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


def test_a_user_who_may_only_read_signals_can_subscribe(local_broker, secured):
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


def test_the_documented_rights_are_enough_for_the_services(local_broker, secured):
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
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with pytest.raises(BrokerError, match=r"_USERNAME.* _PASSWORD") as raised:
        Cluster(secured(**LOGIN | {"password": "hunter2"}), "any")
    assert "hunter2" not in str(raised.value)


def test_a_broker_that_we_cannot_trust_is_refused(local_broker, secured, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1.5)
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
    ],
)
def test_security_settings_that_make_no_sense(configure, variables, cause):
    configure(**variables)
    with pytest.raises(OptionError, match=cause):
        security_options()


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
