"""Chromium, at the sizes of a laptop and of a phone."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support import missing

FLAGS = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
)
PATIENCE_MS = 90_000  # the first simulation may have to be compiled
SCREENS = {
    "laptop": {"viewport": {"width": 1366, "height": 768}},
    "phone": {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True},
}
_CUT_OFF = """(width) => [...document.querySelectorAll("body *")].filter((one) => {
  if (one.closest("svg, select, input, .js-plotly-plot") || !one.checkVisibility()) return false;
  const box = one.getBoundingClientRect(), style = getComputedStyle(one);
  const frame = one.parentElement.closest("section")?.getBoundingClientRect();
  const spills = style.display !== "inline" && one.scrollWidth > one.clientWidth + 2;
  const hides = style.overflowY !== "visible" && one.scrollHeight > one.clientHeight + 2;
  return box.width && (spills || hides || box.right > width + 1 || box.bottom > frame?.bottom + 1);
}).map((one) => `${one.tagName}#${one.id}.${one.className} ${one.textContent.slice(0, 40)}`)"""


@contextmanager
def chromium():
    expect.set_options(timeout=PATIENCE_MS)
    path = shutil.which("chromium") or missing("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


def cut_off(page):
    """Whatever leaves the screen or its panel, or hides in a box that scrolls."""
    return page.evaluate(_CUT_OFF, page.viewport_size["width"])


def swipe_up(page, target):
    """A finger on it. Returns how far the page has scrolled."""
    target.evaluate("one => one.scrollIntoView({block: 'center'})")
    box, before = target.bounding_box(), page.evaluate("scrollY")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    send = page.context.new_cdp_session(page).send
    for kind, up in (("Start", 0), *(("Move", 10 * step) for step in range(1, 11))):
        point = {"x": x + up / 3, "y": y - up}
        send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": [point]})
        page.evaluate("new Promise(requestAnimationFrame)")
    send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    return page.evaluate("scrollY") - before
