"""In how many real sessions the alerts on bad answers fire: python -m benchmarks.alerts

Each session is replayed from cold, with a scoreboard at most once a minute of event time. The
conditions are those of deploy/prometheus/alerts.yml.
"""

import logging
from collections import defaultdict

from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND
from qreactive.model.suitability import score_objections
from qreactive.pipeline.local import run_local
from qreactive.sources.open_files import open_files
from tests.universe import sessions

MINUTES = {"WorseThanBaseline": 15, "PoorlyCalibrated": 15, "MarketUnsuited": 60}


def conditions(scoreboard):
    if score_objections(scoreboard.targets):
        yield "MarketUnsuited", ""
    for score in (score for score in scoreboard.targets if score.recent):
        recent = score.recent
        if recent.skill_error is not None and recent.skill + 3 * recent.skill_error < -0.05:
            yield "WorseThanBaseline", score.target
        if score.kind == "probability" and recent.calibration_error > 0.2 and recent.cases > 1000:
            yield "PoorlyCalibrated", score.target


class Alerts(Observer):
    def __init__(self):
        self.fired, self._since, self._last_ns = set(), {}, 0

    def on_scoreboard(self, scoreboard):
        if (now := scoreboard.ts_ns) - self._last_ns >= 60 * SECOND:
            self._last_ns = now
            self._since = {key: self._since.get(key, now) for key in conditions(scoreboard)}
            for (alert, _), since in self._since.items():
                if now - since >= MINUTES[alert] * 60 * SECOND:
                    self.fired.add(alert)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    found = defaultdict(list)
    for session in sessions():
        alerts = Alerts()
        run_local(open_files(session.files, Settings(), chunk_rows=500), Settings(), [alerts])
        for alert in alerts.fired:
            found[alert].append(session.name)
    for alert in MINUTES:
        print(f"{alert}: {len(found[alert])} of {len(sessions())}", *found[alert])
