// Asks the server for the chosen symbol a few times a second, and hands that to each panel.

import { Refusal, get } from "./client.js";
import { forgetCurves, objections, showCurves } from "./curves.js";
import { byId, percent, setOptions, setText } from "./dom.js";
import { forgetHistory, newestTime, showHistory } from "./history.js";
import { chosenFill, showBook, showChances, showHealth, showMoves } from "./market.js";
import { showScores } from "./scores.js";
import { forgetOrder, showOrder } from "./what_if.js";

const PERIOD_MS = 250;
const SLOW_PERIOD_MS = 1000; // for a hidden tab, and a server that does not answer
const SYMBOLS_EVERY_MS = 2000;
const EMPTY = { horizons: [], scores: [], objections: [] };

let symbol = new URLSearchParams(location.search).get("symbol");
let symbols = [];
let listedAt = -Infinity;
let last = EMPTY;

byId("symbol").onchange = ({ target }) => {
  symbol = target.value;
  history.replaceState(null, "", `?${new URLSearchParams({ symbol })}`);
  forgetHistory();
  forgetCurves();
  forgetOrder();
  show({ ...EMPTY, status: "connecting" });
};

function show(view) {
  last = view;
  const status = view.status.replace("_", " ");
  document.body.dataset.status = view.status;
  document.title = `${symbol ?? "qreactive"} · ${view.status === "ok" ? `up ${percent(view.signal.p_up)}` : status}`;
  setText("status", status);
  setText("reason", view.reason ?? "");
  showBook(view);
  showChances(view);
  showMoves(view);
  showHistory(view, chosenFill(view));
  showHealth(view, [...view.objections, ...objections()]);
  showScores(view);
  showOrder(view);
}

async function listSymbols() {
  symbols = await get("v1/symbols");
  listedAt = performance.now();
  symbol ??= symbols[0]?.symbol;
  if (byId("symbol").matches(":focus") && byId("symbol").length === symbols.length) return; // it may be open
  const label = (one) => (one.status === "ok" ? one.symbol : `${one.symbol} (${one.status.replace("_", " ")})`);
  setOptions(byId("symbol"), symbols.map((one) => [label(one), one.symbol]));
  byId("symbol").value = symbol;
}

async function refresh() {
  const known = () => symbols.some((one) => one.symbol === symbol);
  if (!known() || performance.now() - listedAt > SYMBOLS_EVERY_MS) await listSymbols();
  if (!known()) {
    return show({ ...EMPTY, status: "waiting", reason: symbol ? `no data for ${symbol} so far` : "no data so far" });
  }
  if (last.status === "offline") {
    // It may be another server by now, with other data under the same names.
    forgetHistory();
    forgetCurves();
  }
  const view = await get("page/view", { symbol, since: newestTime() ?? "" });
  if (view.symbol !== symbol) return;
  show(view);
  showCurves(view);
}

for (;;) {
  try {
    await refresh();
  } catch (error) {
    symbols = [];
    const reason = error instanceof Refusal ? error.message : "the dashboard does not answer; trying again";
    show({ ...last, status: "offline", reason, signal: null, history: null, feed: null, age_seconds: null });
  }
  const slowly = document.hidden || last.status === "offline";
  await new Promise((resolve) => setTimeout(resolve, slowly ? SLOW_PERIOD_MS : PERIOD_MS));
}
