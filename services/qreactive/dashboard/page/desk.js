// Every symbol at a glance, the worst first.

import { NONE, byId, cell, make, percent, setRows, setText, signed, skillCell, span, table } from "./dom.js";

const HEADINGS = ["Symbol", "Status", "Last signal", "Delay", "Up", "Move", "Skill: up", "Skill: fill", "Error: up", "Error: fill", "Model's age", "Orders"];
const SLOW_SECONDS = 2;

export function showDesk(symbols, isCurrent) {
  const worstFirst = symbols.toSorted((one, other) => other.concern - one.concern);
  setRows(byId("desk-rows"), table(HEADINGS, worstFirst.map((one) => row(isCurrent ? one : unknown(one)))));
  const troubled = symbols.filter(({ concern }) => concern).length;
  setText("desk-note", isCurrent && symbols.length ? `${troubled} of ${symbols.length} need a look` : "");
}

const unknown = (one) => ({ ...one, status: "unknown", reason: null, age_seconds: null, delay_seconds: null, p_up: null, moves: [] });

function row(one) {
  const { recent, moves, warnings } = one;
  const move = moves[moves.length >> 1];
  const status = cell(one.status.replace("_", " "), "state");
  const link = make(
    "a",
    "row",
    cell(one.symbol, "name"),
    status,
    cell(span(one.age_seconds)),
    cell(span(one.delay_seconds), one.delay_seconds > SLOW_SECONDS ? "warning" : ""),
    cell(percent(one.p_up)),
    cell(move ? `${signed(move.expected_move, 2)} ±${move.volatility.toFixed(1)} in ${move.horizon} s` : NONE),
    ...[recent.up, recent.fill].map((score) => skillCell(score, !one.look_ahead)),
    ...[recent.up, recent.fill].map((score) => cell(score?.calibration_error.toFixed(3) ?? NONE)),
    cell(span(one.model_age_seconds)),
    cell(`${one.tracked_orders}`),
    ...[one.reason, ...warnings].filter(Boolean).map((text) => cell(text, "remark")),
  );
  link.href = `?${new URLSearchParams({ symbol: one.symbol })}`;
  Object.assign(link.dataset, { state: one.status, warned: warnings.length > 0 });
  return link;
}
