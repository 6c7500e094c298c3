// The panels that show the present: the quote, the ladder, the probabilities and the feed's health.

import {
  NONE, amount, byId, choiceRow, make, meter, onChoice, percent, setRows, setText, short, signed, span, timeOfDay,
} from "./dom.js";

const DEPTH = 5;

let chosenSuffix = "";
onChoice(byId("fills"), (row) => (chosenSuffix = row.value));

function fillTargets(view) {
  const timed = view.horizons.map((horizon) => ({ suffix: `_${horizon}s`, name: `within ${horizon} s` }));
  return [{ suffix: "", name: "before the other side goes" }, ...timed];
}

export function chosenFill(view) {
  const targets = fillTargets(view);
  return targets.find(({ suffix }) => suffix === chosenSuffix) ?? targets[0];
}

export function showBook({ book }) {
  const price = (value) => value.toFixed(book.decimals);
  const [bid, ask] = [book?.bid[0]?.[0], book?.ask[0]?.[0]];
  const quoted = bid != null && ask != null;
  const ticks = quoted && book.tick ? Math.round((ask - bid) / book.tick) : null;
  setText("mid", quoted ? ((bid + ask) / 2).toFixed(book.decimals + 1) : NONE);
  setText("spread", ticks == null ? NONE : `${ticks} tick${ticks === 1 ? "" : "s"}`);
  setText("clock", book ? `${new Date(book.ms).toISOString().slice(0, 10)} ${timeOfDay(book.ms)}` : NONE);

  const largest = book && Math.max(...[...book.bid, ...book.ask].map(([, size]) => size));
  const rows = (side) =>
    Array.from({ length: DEPTH }, (_, rank) => {
      const level = book?.[side][rank];
      if (!level) return make("div", "row");
      const cells = [make("span", "", price(level[0])), meter(amount(level[1]), level[1] / largest)];
      const ticksOut = rank && Math.abs(level[0] - book[side][rank - 1][0]) / book.tick;
      const row = make("button", `row ${side}${ticksOut > 1.5 ? " apart" : ""}`, ...cells);
      row.dataset.rank = rank;
      return Object.assign(row, { value: side });
    });
  setRows(byId("ladder"), [...rows("ask").reverse(), make("hr"), ...rows("bid")]);

  const trades = (book?.trades ?? []).map((trade) => {
    const [arrow, tone] = trade.hit === "ask" ? ["▲", "bid"] : ["▼", "ask"];
    const cells = [make("span", tone, `${arrow} ${price(trade.price)}`), make("span", "", amount(trade.size))];
    return make("div", "row", make("small", "", timeOfDay(trade.ms, 12)), ...cells);
  });
  setRows(byId("trades"), trades);
}

export function showChances(view) {
  const signal = view.signal ?? {};
  const up = signal.p_up;
  setText("p-up", percent(up));
  setText("p-down", percent(up == null ? null : 1 - up));
  byId("p-up-bar").hidden = up == null;
  byId("p-up-bar").style.width = `${100 * up}%`;
  let note = "";
  if (up != null && view.book?.tick) {
    const drift = (signal.expected_mid - (signal.bid + signal.ask) / 2) / view.book.tick;
    const queues = `${amount(signal.bid_size)} bid, ${amount(signal.ask_size)} ask`;
    note = `Expected move ${signed(drift, 2)} ticks\nRaw up ${percent(signal.p_up_raw)}\nWith ${queues}`;
  }
  setText("move-note", note);

  const chosen = chosenFill(view).suffix;
  const rows = fillTargets(view).map(({ suffix, name }) => {
    const cells = ["bid", "ask"].map((side) => {
      const chance = signal[`p_fill_${side}${suffix}`];
      return meter(percent(chance), chance, side);
    });
    return choiceRow(suffix, suffix === chosen, make("span", "name", name), ...cells);
  });
  const headings = ["", "Buy at the bid", "Sell at the ask"].map((text) => make("span", "", text));
  setRows(byId("fills"), [make("div", "row heading", ...headings), ...rows]);
}

export function showMoves({ signal, horizons, moves, inputs }) {
  const row = (className, ...texts) => make("div", className, ...texts.map((text) => make("span", "", text)));
  const rows = horizons.map((horizon) => {
    const move = moves.find((one) => one.horizon === Number(horizon));
    return row("row", `${horizon} s`, ...(move ? [signed(move.expected_move, 2), move.volatility.toFixed(2)] : [NONE, NONE]));
  });
  setRows(byId("moves"), [row("row heading", "", "Mean", "Volatility"), ...rows]);
  const value = (name) => (signal?.[name] == null ? NONE : Number(signal[name].toPrecision(4)));
  setText("inputs", inputs.map((name) => `${name} ${value(name)}`).join(" · "));
}

export function showHealth({ feed, model, status, age_seconds: age, model_age_seconds: modelAge }) {
  const { counts, last_break: last } = feed ?? {};
  const facts = [
    ["Updates a second", feed?.rate == null ? NONE : short(feed.rate)],
    ["Last signal", age == null ? NONE : `${span(age)} ago`, status === "stale"],
    ["Behind the venue", !feed ? NONE : feed.venue_lag == null ? "not live" : span(feed.venue_lag), feed?.venue_lag > 2],
    ["Gaps, crossed books", counts ? `${counts.gap}, ${counts.crossed}` : NONE, counts?.gap > 0],
    ["Last break", last ? `${last.kind.replace("_", " ")} ${timeOfDay(last.ms)}` : NONE],
    ["Model", model ? `${model.kind} #${model.version}, ${span(modelAge)} old` : NONE],
    ["Fitted on", model ? `${short(model.events)} events, ${span(model.seconds)}` : NONE],
  ];
  setRows(
    byId("facts"),
    facts.map(([name, value, bad]) => make("div", "", make("dt", "", name), make("dd", bad ? "warning" : "", value))),
  );
}
