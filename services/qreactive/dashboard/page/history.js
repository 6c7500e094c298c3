// The mid, the chance of a rise and the chances of a fill, over one axis of event time.

import { Chart, multiples, roundStep, scale } from "./chart.js";
import { NONE, byId, onChoice, percent, setText, timeOfDay } from "./dom.js";

const TIME_STEPS = [5, 10, 15, 30, 60, 120, 300, 600];

let points = [];
let book = null;
let fill = { suffix: "", name: "" };
let seconds = Number(byId("window").querySelector("[aria-pressed]").value);

const chart = new Chart(byId("history"), draw);

onChoice(byId("window"), (chosen) => {
  for (const button of byId("window").children) button.ariaPressed = button === chosen;
  seconds = Number(chosen.value);
  chart.paint();
});

export const newestTime = () => points.at(-1)?.ms;

export function forgetHistory() {
  points = [];
}

// The server sends the points from our newest on, and that one may have changed.
export function showHistory(view, chosenFill) {
  if (view.history) {
    const { columns, oldest_ms: oldest } = view.history;
    const names = Object.keys(columns);
    const news = columns.ms.map((_, at) => Object.fromEntries(names.map((name) => [name, columns[name][at]])));
    const replaced = Math.min(newestTime() ?? 0, news[0].ms);
    points = [...points.filter(({ ms }) => ms >= oldest && ms < replaced), ...news];
  }
  [book, fill] = [view.book, chosenFill];
  chart.paint();
}

function draw() {
  const end = newestTime();
  const shown = points.slice(Math.max(points.findIndex(({ ms }) => ms >= end - 1000 * seconds) - 1, 0));
  const mids = shown.map(({ mid }) => mid).filter((mid) => mid != null);
  if (!mids.length || !book) return chart.nothing("No signals to show");

  const price = (value) => value.toFixed(book.decimals);
  const margin = Math.max(chart.pen.measureText(price(mids[0])).width + 12, 42);
  const x = scale(end - 1000 * seconds, end, 0, chart.width - margin);
  const edges = [0, 0.38, 0.7, 1].map((share) => share * (chart.height - 18));
  const pane = (n, from, to) => scale(from, to, edges[n + 1] - 5, edges[n] + 22);
  const [low, high] = [Math.min(...mids) - book.tick, Math.max(...mids) + book.tick];
  const [mid, up, fills] = [pane(0, low, high), pane(1, 0, 1), pane(2, 0, 1)];

  const step = TIME_STEPS.find((s) => (x.end * s) / seconds > 85) ?? seconds;
  for (const y of [mid, up, fills]) chart.along(x, y, multiples(x.from, x.to, 1000 * step), y === fills && timeOfDay);
  const priceStep = book.tick * Math.max(roundStep((high - low) / book.tick, 5), 1);
  chart.across(x, mid, multiples(low, high, priceStep), price, true);
  for (const y of [up, fills]) chart.across(x, y, [0, 0.5, 1], (share) => `${100 * share}%`, true);

  const [bid, ask] = ["bid", "ask"].map((side) => `p_fill_${side}${fill.suffix}`);
  const stairs = (y, name) =>
    shown.flatMap((point, at) =>
      point[name] == null ? [null] : [point, shown[at + 1] ?? point].map(({ ms }) => [x(ms), y(point[name])]),
    );
  chart.within(x, { start: fills.start, end: mid.end }, () => {
    shown.forEach((point, at) => {
      const [left, right] = [point, shown[at + 1] ?? point].map(({ ms }) => Math.round(x(ms)));
      if (point.status !== "ok") {
        chart.box(left, mid.end, right, fills.start, point.status === "warming_up" ? "warning" : "dim", 0.13);
      }
      if (point.p_up != null) chart.box(left, up(0.5), right, up(point.p_up), point.p_up > 0.5 ? "bid" : "ask", 0.8);
    });
    chart.line(stairs(mid, "mid"), "text", 1.4);
    chart.line(stairs(fills, ask), "ask");
    chart.line(stairs(fills, bid), "bid");
  });

  const pointing = chart.pointer != null && chart.pointer <= x.end;
  const read = pointing ? (shown.findLast(({ ms }) => x(ms) <= chart.pointer) ?? shown[0]) : shown.at(-1);
  if (pointing) chart.line([[x(read.ms), mid.end], [x(read.ms), fills.start]], "dim", 1, [3, 3]);
  setText("history-note", pointing ? `${timeOfDay(read.ms, 12)} · ${read.status.replace("_", " ")}` : "");
  chart.caption(0, mid.end - 12, ["Mid", "dim"], [read.mid?.toFixed(book.decimals + 1) ?? NONE, "text"]);
  chart.caption(0, up.end - 11, ["Next move is up", "dim"], [percent(read.p_up), "text"]);
  chart.caption(
    0,
    fills.end - 11,
    [`Fill ${fill.name}`, "dim"],
    [`bid ${percent(read[bid])}`, "bid"],
    [`ask ${percent(read[ask])}`, "ask"],
  );
}
