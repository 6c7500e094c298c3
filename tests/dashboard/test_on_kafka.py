"""The page over a real deployment, whose broker and predictor die."""

from playwright.sync_api import expect

import qreactive
from tests.bus.rig import HERE, Rig
from tests.dashboard.pages import visit
from tests.faults.fleet import Fleet
from tests.pipeline.kafka.desk import Desk, market


def test_it_never_shows_a_number_that_nobody_stands_behind(local_broker, page, tmp_path):
    address, status = local_broker.address, page.locator("#status")
    with Rig(address) as rig, Fleet(address, rig.prefix, tmp_path, session_seconds=2) as fleet:
        running = fleet.start("run", "--feed", "books", "--stale-after", 600)
        dashboard = fleet.start("dashboard", "--port", 0, "--stale-after", 2)
        desk, played = Desk(rig), 2500
        running.await_ready()
        desk.play(HERE, 0, played)
        desk.warm(HERE)
        visit(page, dashboard.url(""), symbol=HERE)

        def play_until_it_shows(selector):
            nonlocal played
            while not page.locator(selector).count():
                desk.play(HERE, played, played := played + 5)
                page.wait_for_timeout(200)

        def shows_nothing():
            expect(status).to_have_text("stale")
            expect(page.locator("#p-up")).to_have_text("\N{EN DASH}")
            assert "%" not in page.inner_text("#order-rows")

        with qreactive.subscribe(address, prefix=rig.prefix) as algo:
            bid = market()[played - 1]["px"][0, 2] / 1e9
            terms = {"side": "buy", "price": bid, "size": 5, "horizon": 3600, "infer_fills": False}
            algo.send(qreactive.Order(symbol=HERE, order_id="mine", **terms))
            play_until_it_shows("[data-status=ok] #order-rows :text('%')")
        expect(page.locator("#order-rows .row").last).to_contain_text(f"mineimaginarybuy{bid:.2f}")
        local_broker.kill()
        try:
            shows_nothing()
        finally:
            local_broker.start()
        play_until_it_shows("[data-status=ok] #p-up:text('%')")
        running.kill()
        shows_nothing()
        page.goto("about:blank")
