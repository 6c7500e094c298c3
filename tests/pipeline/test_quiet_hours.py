from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from qreactive.messages.errors import OptionError
from qreactive.pipeline.quiet_hours import QuietHours

ZONE = ZoneInfo("America/New_York")
RULES = ["ES*=17:00-18:00,Fri 17:00-Sun 18:00", "MSFT=16:00-09:30, sat, Sun,2027-11-26 13:00-24:00"]


@pytest.mark.parametrize(
    ("when", "quiet"),
    [
        ("2027-03-12 16:59", {"MSFT"}),  # a Friday
        ("2027-03-12 17:00", {"MSFT", "ESH7"}),
        ("2027-03-14 17:59", {"MSFT", "ESH7"}),  # the clocks have just changed
        ("2027-03-14 18:00", {"MSFT"}),
        ("2027-03-15 09:29", {"MSFT"}),
        ("2027-03-15 09:30", set()),
        ("2027-11-26 13:00", {"MSFT"}),
        ("2027-01-01 12:00", {"MSFT", "ESH7", "BTC/USD"}),
    ],
)
def test_each_symbol_has_its_own_in_the_zone(when, quiet):
    hours = QuietHours([*RULES, "2027-01-01"], ZONE)
    moment = datetime.fromisoformat(when).replace(tzinfo=ZONE).timestamp()
    assert {name for name in ("MSFT", "ESH7", "BTC/USD") if hours.holds(name, moment)} == quiet


@pytest.mark.parametrize(
    "rule", ["", "25:00-26:00", "9:00-9:00", "Friday", "2027-02-30", "X=", "Sat,"]
)
def test_a_rule_that_makes_no_sense_is_refused(rule):
    with pytest.raises(OptionError, match="quiet-hours must look like"):
        QuietHours([rule], ZONE)
