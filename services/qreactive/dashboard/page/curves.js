// The model's intensities against the queue size. They are fetched once for each model.

import { Chart, multiples, roundStep, scale } from "./chart.js";
import { get } from "./client.js";
import { byId, setOptions, short, span } from "./dom.js";

let curves = null;
let wanted = "";

const chart = new Chart(byId("curves"), draw);
byId("level").onchange = byId("context").onchange = choose;

export function forgetCurves() {
  [curves, wanted] = [null, ""];
  choose();
}

export async function showCurves({ symbol, model }) {
  const key = `${model?.version} ${symbol}`;
  if (!model || key === wanted) return;
  wanted = key;
  try {
    const answer = await get("page/curves", { symbol }, 60);
    if (wanted === key) curves = answer;
    choose();
  } catch {
    setTimeout(() => wanted === key && (wanted = ""), 2000);
  }
}

function choose() {
  const levels = curves?.levels ?? [];
  byId("level").hidden = byId("context").hidden = !levels.length;
  if (levels.length) {
    setOptions(byId("level"), levels.map((_, level) => [`Level ${level + 1}`, `${level}`]));
    setOptions(byId("context"), levels[byId("level").value].map(({ name }) => [name, name]));
  }
  chart.paint();
}

function draw() {
  const plot = curves?.levels[byId("level").value]?.find(({ name }) => name === byId("context").value);
  if (!plot) return chart.nothing("No model yet");
  if (!plot.volumes.length) return chart.nothing("This state has not been seen");
  // The paper's levels are the ticks beside the mid, which a wide spread leaves empty.
  if (plot.occupied < 0.02) return chart.nothing("This tick is empty over 98% of the time");

  const { volumes, seconds, kinds } = plot;
  // The scale is for where the queue spends its time. A state seen for an instant may run off it.
  const often = Math.max(...seconds) / 100;
  const heights = Object.values(kinds).flatMap(({ fitted, seen }) =>
    volumes.map((_, row) => (seconds[row] >= often ? Math.max(fitted[row], seen[row]) : 0)),
  );
  const top = 1.3 * Math.max(...heights) || 1;
  const [least, most] = [volumes[0], volumes.at(-1)];
  const x = curves.logarithmic
    ? scale(least / 1.15, most * 1.15, 42, chart.width - 12, Math.log)
    : scale(0, most + least / 2, 42, chart.width - 12);
  const y = scale(0, top, chart.height - 34, 8);
  chart.along(x, y, sizesToMark(x), short);
  chart.across(x, y, multiples(0, top, roundStep(top, 5)), short);

  const placed = (rates) => rates.map((rate, row) => [x(volumes[row]), y(rate)]);
  chart.within(x, y, () => {
    for (const [kind, { fitted, seen, low, high }] of Object.entries(kinds)) {
      chart.area([...placed(low), ...placed(high).reverse()], kind, 0.16);
      chart.line(placed(fitted), kind, 1.8);
      for (const point of placed(seen)) chart.dot(...point, 2.3, kind);
    }
  });

  if (chart.pointer == null) return chart.text("queue size → · events a second ↑", (x.start + x.end) / 2, y.start + 27, "center");
  const distances = volumes.map((volume) => Math.abs(x(volume) - chart.pointer));
  const row = distances.indexOf(Math.min(...distances));
  chart.line([[x(volumes[row]), y.start], [x(volumes[row]), y.end]], "dim", 1, [3, 3]);
  chart.caption(
    x.start,
    y.start + 27,
    [`up to ${short(volumes[row])}, seen for ${span(seconds[row])}`, "dim"],
    ...Object.entries(kinds).map(([kind, { fitted }]) => [`${short(fitted[row])}/s`, kind]),
  );
}

function sizesToMark(x) {
  if (!curves.logarithmic) return multiples(0, x.to, roundStep(x.to, 7));
  const decades = multiples(Math.floor(Math.log10(x.from)), Math.log10(x.to), 1);
  const marks = decades.flatMap((power) => (decades.length > 3 ? [1] : [1, 2, 5]).map((n) => n * 10 ** power));
  return marks.filter((mark) => mark >= x.from && mark <= x.to);
}
