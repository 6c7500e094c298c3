// Asks the server for the chosen symbol a few times a second, and hands that to each panel.

import { Refusal, get } from "./client.js";
import { forgetCurves, showCurves } from "./curves.js";
import { showDesk } from "./desk.js";
import { byId, make, percent, setOptions, setRows, setText } from "./dom.js";
import { forgetHistory, newestTime, showHistory } from "./history.js";
import { chosenFill, showBook, showChances, showHealth, showMoves } from "./market.js";
import { showOrders } from "./orders.js";
import { showScores } from "./scores.js";
import { forgetOrder, showOrder } from "./what_if.js";

const PERIOD_MS = 250;
const SLOW_PERIOD_MS = 1000; // for the desk, a hidden tab, and a server that does not answer
const SYMBOLS_EVERY_MS = 2000;
const MOST_WITHOUT_A_DESK = 3; // symbols, up to which the page opens on the first
const EMPTY = { horizons: [], inputs: [], scores: [], warnings: [], orders: [], moves: [] };

const query = new URLSearchParams(location.search);
let wanted = query.get("symbol");
let wantsDesk = query.has("desk");
let symbol = null; // that is shown; null for the desk
let desk = { symbols: [], ending: null };
let listedAt = -Infinity;
let isLost = false;
let last = EMPTY;

byId("symbol").onchange = ({ target }) => {
  [wanted, wantsDesk] = [target.value || null, !target.value];
  history.replaceState(null, "", wantsDesk ? "?desk" : `?${new URLSearchParams({ symbol: wanted })}`);
  turnTo(wanted);
};

function turnTo(chosen) {
  byId("desk").hidden = chosen != null || !desk.symbols.length;
  byId("symbol").value = chosen ?? "";
  if (chosen === symbol) return;
  symbol = chosen;
  forgetHistory();
  forgetCurves();
  forgetOrder();
  show({ ...EMPTY, status: "connecting" });
}

function show(view) {
  last = view;
  const status = view.status.replace("_", " ");
  const isWarned = view.status === "ok" && view.warnings.length > 0;
  Object.assign(document.body.dataset, { status: view.status, warned: isWarned });
  document.title = `${symbol ?? "qreactive"} · ${view.status === "ok" ? `up ${percent(view.signal.p_up)}` : status}`;
  setText("status", !isWarned ? status : view.look_ahead ? "look-ahead" : "ok, with warnings");
  setText("reason", view.reason ?? "");
  setRows(byId("warnings"), view.warnings.map((text) => make("li", "", text)));
  showBook(view);
  showChances(view);
  showMoves(view);
  showHistory(view, chosenFill(view));
  showHealth(view);
  showScores(view);
  showOrder(view);
  showOrders(view);
}

async function listSymbols() {
  desk = await get("page/desk");
  listedAt = performance.now();
  if (byId("symbol").matches(":focus") && byId("symbol").length === desk.symbols.length + 1) return; // it may be open
  const label = (one) => (one.status === "ok" ? one.symbol : `${one.symbol} (${one.status.replace("_", " ")})`);
  setOptions(byId("symbol"), [["All symbols", ""], ...desk.symbols.map((one) => [label(one), one.symbol])]);
}

// A symbol that was asked for and is not there gives way to the desk, until it comes.
function choice() {
  const names = desk.symbols.map((one) => one.symbol);
  if (wantsDesk) return null;
  if (wanted != null) return names.includes(wanted) ? wanted : null;
  return names.includes(symbol) ? symbol : names.length <= MOST_WITHOUT_A_DESK ? (names[0] ?? null) : null;
}

async function refresh() {
  if (symbol == null || isLost || performance.now() - listedAt > SYMBOLS_EVERY_MS) await listSymbols();
  if (isLost) {
    // It may be another server by now, with other data under the same names.
    forgetHistory();
    forgetCurves();
  }
  isLost = false;
  if (symbol !== choice() || symbol == null) turnTo(choice());
  if (symbol == null) {
    const lacks = wanted != null && !wantsDesk ? `no data for ${wanted} so far` : desk.symbols.length ? "" : "no data so far";
    showDesk(desk.symbols, true);
    return show({ ...EMPTY, status: desk.symbols.length ? "desk" : "waiting", reason: lacks });
  }
  const view = await get("page/view", { symbol, since: newestTime() ?? "" });
  if (view.symbol !== symbol) return;
  show(view);
  showCurves(view);
}

function showLoss(error) {
  isLost = true;
  const hasEnded = desk.ending && error instanceof TypeError; // nothing listens, as opposed to a slow answer
  const reason = error instanceof Refusal ? error.message : hasEnded ? desk.ending : "the dashboard does not answer; trying again";
  const orders = last.orders.map((order) => ({ ...order, estimate: null, advice: null }));
  const gone = { signal: null, history: null, feed: null, age_seconds: null, moves: [], orders };
  show({ ...last, ...gone, status: hasEnded ? "ended" : "offline", reason });
  if (symbol == null) showDesk(desk.symbols, false);
}

for (;;) {
  await refresh().catch(showLoss);
  const slowly = document.hidden || isLost || (symbol == null && desk.symbols.length);
  await new Promise((resolve) => setTimeout(resolve, slowly ? SLOW_PERIOD_MS : PERIOD_MS));
}
