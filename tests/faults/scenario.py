"""Real sessions through real services, while faults strike at random."""

import json
import random
import signal
import subprocess
import sys
import time
import uuid
from collections import Counter
from contextlib import closing, suppress

from kafka import KafkaAdminClient
from kafka.errors import RetriableError

from tests.faults.fleet import Fleet, wait_until
from tests.support import ROOT, market

# The seconds for which each session is open. In three partitions, they lie in two pairs.
SESSIONS = {"ESH4": 3600, "SH600961": 14_220, "SH600536": 14_220, "SH601825": 14_220}
SESSION_SECONDS = 2
OPTIONS = {
    "partitions": 3,
    "checkpoint_seconds": 0.7,
    "session_seconds": SESSION_SECONDS,
    "refit_updates": 2500,
}
FORMS = ("services", "run")
WORKERS = ("estimate", "predict")
EVERY_KIND = (
    *(("kill", service) for service in ("ingest", *WORKERS)),
    *((fault, service) for fault in ("scale", "freeze", "scale") for service in WORKERS),
    *(("restart_broker", how) for how in ("kill", "stop")),
)
FAILOVERS = tuple(
    (f"lose_{role}", how) for how in ("kill", "stop") for role in ("leader", "coordinator")
)


class Scenario:
    """In the form `run`, each session has one, and only `scale` adds a plain service to them."""

    def __init__(self, broker, fleet, symbols, seed, seconds, form):
        """Undisturbed, the sessions would take `seconds`."""
        self._reader = "run" if form == "run" else "ingest"
        self._broker, self._fleet, self._random = broker, fleet, random.Random(seed)
        self.ingestors = {
            symbol: fleet.start(self._reader, market(symbol), "--speed", SESSIONS[symbol] / seconds)
            for symbol in symbols
        }
        self._fewest = int(form != "run")
        self.workers = {name: [fleet.start(name) for _ in range(self._fewest)] for name in WORKERS}

    def everyone(self):
        return [*self.ingestors.values(), *(w for each in self.workers.values() for w in each)]

    def strike(self, fault, target):
        for service in self.everyone():
            service.require_running()  # so the fault falls mid-stream, and nothing died by itself
        if self._random.random() < 0.7:  # otherwise it may fall within a recovery
            for service in self.everyone():
                service.await_ready()
        time.sleep(self._random.uniform(0.1, 1.5))
        getattr(self, fault)(target)

    def kill(self, service):
        among = self.workers.get(service) or self.ingestors
        victim = self._random.choice(list(among) if among is self.ingestors else range(len(among)))
        among[victim].kill()
        among[victim] = self._fleet.start(*among[victim].arguments)

    def scale(self, service):
        """Adds one, or stops one if it has added one."""
        members = self.workers[service]
        if len(members) == self._fewest:
            members.append(self._fleet.start(service).await_ready())
        else:
            members.pop(self._random.randrange(len(members))).await_ready().stop()

    def freeze(self, service):
        """For so long that it loses its partitions, and wakes believing that it has them."""
        victim = self._random.choice(self.workers[service] or [*self.ingestors.values()])
        victim.await_ready()
        victim.process.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + self._random.uniform(1.5, 2.5))
        victim.process.send_signal(signal.SIGCONT)

    def restart_broker(self, how):
        for service in self.everyone():
            service.url("")  # one that finds no broker at its start rightly gives up
        getattr(self._broker, how)()
        self._broker.start()
        wait_until(self._has_leaders, "the broker")

    def lose_leader(self, how):
        with admin_of(self._fleet) as admin:
            (topic,) = admin.describe_topics([f"{self._fleet.prefix}.events"])
        self._go_on_without(self._random.choice(topic["partitions"])["leader_id"], how)

    def lose_coordinator(self, how):
        """The groups' offsets have one partition, and its leader coordinates them all."""
        with admin_of(self._fleet) as admin:
            (topic,) = admin.describe_topics(["__consumer_offsets"])
        self._go_on_without(topic["partitions"][0]["leader_id"], how)

    def _go_on_without(self, node_id, how):
        """The node comes back only once both groups have committed more of every symbol."""
        for service in self.everyone():
            service.url("")
        node = self._broker.nodes[node_id]
        getattr(node, how)()
        self._broker.await_replicas(2)
        wait_until(self._has_moved_on, "the groups")
        node.start()
        self._broker.await_replicas(3)

    def _has_moved_on(self):
        with suppress(RetriableError), admin_of(self._fleet) as admin:
            self._fleet.await_drained(admin, *self.everyone(), beyond=1)
            return True

    def _has_leaders(self):
        with suppress(RetriableError), admin_of(self._fleet) as admin:
            admin.wait_for_topics([f"{self._fleet.prefix}.events"])
            return True

    def finish(self):
        """The rest of each session, at full speed."""
        for symbol, ingestor in self.ingestors.items():
            ingestor.await_ready().stop()
            self.ingestors[symbol] = self._fleet.start(self._reader, market(symbol))
        drain(
            self._fleet,
            self.ingestors.values(),
            [*self.workers["estimate"], *self.workers["predict"]],
        )


def admin_of(fleet):
    return closing(KafkaAdminClient(bootstrap_servers=fleet.address))


def drain(fleet, ingestors, workers):
    for ingestor in ingestors:
        ingestor.await_success()
    with admin_of(fleet) as admin:
        fleet.await_drained(admin, *workers)
    for worker in workers:
        worker.await_ready().stop()


def run(broker, folder, symbols, faults, seed, seconds, form, client, report=lambda *_: None):
    """Returns the verifier's counts, with the number of each fault.

    The undisturbed run is always that of the three services with kafka-python.
    """
    calm, stormy = (f"{name}-{uuid.uuid4().hex[:8]}" for name in ("undisturbed", "disturbed"))
    with Fleet(broker.address, calm, folder, **OPTIONS) as fleet:
        ingestor = fleet.start("ingest", *map(market, symbols))
        drain(fleet, [ingestor], [fleet.start(service) for service in WORKERS])
    with Fleet(broker.address, stormy, folder, kafka_client=client, **OPTIONS) as fleet:
        scenario = Scenario(broker, fleet, symbols, seed, seconds, form)
        for service in scenario.everyone():
            service.await_ready()
        for number, (fault, target) in enumerate(faults, 1):
            scenario.strike(fault, target)
            report(number, fault, target)
        scenario.finish()
    verifier = [sys.executable, "-m", "tests.faults.verifier", broker.address, stormy, calm]
    verdict = subprocess.run(verifier, capture_output=True, text=True, cwd=ROOT)
    assert verdict.returncode == 0, verdict.stderr
    return json.loads(verdict.stdout) | Counter(" ".join(fault) for fault in faults)
