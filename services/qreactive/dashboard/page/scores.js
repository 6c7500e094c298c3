// The scoreboard, and the reliability of the target that is chosen in it.

import { Chart, scale } from "./chart.js";
import { NONE, amount, byId, cell, choiceRow, onChoice, percent, setRows, setText, short, signed, skillCell, table } from "./dom.js";

const QUARTERS = [0, 0.25, 0.5, 0.75, 1];
const FEWEST_IN_A_CLASS = 100;

let scores = [];
let trusted = true;
let chosen = "up";

const chart = new Chart(byId("reliability"), draw);

onChoice(byId("scores"), (row) => {
  chosen = row.value;
  render();
});

export function showScores(view) {
  const isSame = JSON.stringify([view.scores, !view.look_ahead]) === JSON.stringify([scores, trusted]);
  if (isSame && byId("scores").children.length) return;
  [scores, trusted] = [view.scores, !view.look_ahead];
  render();
}

const current = () => scores.find(({ target }) => target === chosen) ?? scores[0];
const NAMES = {
  up: "Up move",
  fill: "Fill",
  order_best_10s: "At best",
  order_behind_10s: "Behind",
  order_resting_10s: "Resting",
  order_complete_10s: "Complete",
  order_move_10s: "After a fill",
  advice_cost_60s: "Advice's cost",
  expected_mid: "Next mid",
  shown_first_fill: "Your fills",
  shown_complete_fill: "Your completes",
  shown_cost: "Your costs",
};
const TIMED = { fill: "Fill", expected_move: "Move", volatility: "Volatility" };
const nameOf = (target) =>
  NAMES[target] ?? target.replace(/^(.+)_(.+)s$/, (_, stem, seconds) => `${TIMED[stem] ?? stem}, ${seconds} s`);
const widths = ({ narrowest, widest }) =>
  widest == null ? `${narrowest}+` : widest > narrowest ? `${narrowest}–${widest}` : `${widest}`;
const describe = ({ target, skill, skill_error, inputs_gain: gain }) =>
  nameOf(target) +
  (target.startsWith("order_") ? ", own order in 10 s" : "") +
  (skill_error == null ? "" : `: ${signed(100 * skill, 1)} ± ${(100 * skill_error).toFixed(1)}%`) +
  (gain == null ? "" : `, ${signed(100 * gain, 1)} from your inputs`);

function render() {
  const rows = scores.map((score) =>
    choiceRow(
      score.target,
      score === current(),
      cell(nameOf(score.target), "name"),
      cell(short(score.cases)),
      cell(score.kind === "probability" ? score.brier.toFixed(3) : NONE),
      skillCell(score, trusted),
      cell(score.skill_error == null ? "?" : (100 * score.skill_error).toFixed(1)),
      skillCell(score.recent, trusted),
      cell(`${signed(100 * score.raw_skill, 1)}%`),
      cell(score.calibration_error.toFixed(3)),
    ),
  );
  setRows(byId("scores"), table(["Target", "Cases", "Brier", "Skill", "±", "In 2 h", "Raw", "Error"], rows));
  setText("reliability-note", current() ? describe(current()) : "");
  const classes = (current()?.by_spread ?? []).filter(({ cases }) => cases >= FEWEST_IN_A_CLASS);
  const errors = classes.map((part) => `${widths(part)}: ${part.calibration_error.toFixed(3)}`);
  setText("by-spread", errors.length > 1 ? `Error by spread · ${errors.join(" · ")}` : "");
  chart.paint();
}

function draw() {
  const bins = current()?.reliability;
  if (!bins) return chart.nothing("Nothing is scored yet");
  const inTicks = current().kind !== "probability";
  const reach = Math.ceil(Math.max(1, ...bins.flatMap(({ predicted, observed }) => [predicted, observed].map(Math.abs))));
  const [low, high] = inTicks ? [current().kind === "amount" ? -reach : 0, reach] : [0, 1];
  const [x, y] = [scale(low, high, 38, chart.width - 16), scale(low, high, chart.height - 34, 8)];
  const marks = QUARTERS.map((share) => low + share * (high - low));
  const label = (mark) => (inTicks ? `${mark}` : `${100 * mark}%`);
  const shown = inTicks ? (ticks) => `${signed(ticks, 2)} ticks` : percent;
  chart.along(x, y, marks, label);
  chart.across(x, y, marks, label);
  chart.line([[x(low), y(low)], [x(high), y(high)]], "dim", 1, [4, 4]);

  const places = bins.map(({ predicted, observed }) => [x(predicted), y(observed)]);
  const most = Math.max(...bins.map(({ cases }) => cases));
  chart.line(places, "accent", 1.4);
  bins.forEach(({ cases }, at) => chart.dot(...places[at], 2 + 4 * Math.sqrt(cases / most), "accent", 0.85));

  let words = "predicted → · observed ↑";
  if (chart.pointer != null) {
    const distances = places.map(([at]) => Math.abs(at - chart.pointer));
    const { predicted, observed, cases } = bins[distances.indexOf(Math.min(...distances))];
    words = `said ${shown(predicted)}, saw ${shown(observed)} of ${amount(cases)}`;
  }
  chart.text(words, chart.width / 2 + 8, y.start + 27, "center");
}
