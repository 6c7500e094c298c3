// The form for one's own order. An answer holds for one book, so it fades with age or a new price.

import { Refusal, get } from "./client.js";
import { NONE, amount, byId, make, onChoice, percent, setText, signed, span } from "./dom.js";

const REPEAT_MS = 2000;
const OLD_SECONDS = 5;
const PATIENCE_SECONDS = 120;
const THOUSANDS = /^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/;

const form = byId("order");
let view = null;
let answered = null; // with `at`, when it came, and `isForForm`
let asking = null; // aborts the question that is out
let idleSince = 0;
let suggested = false;

form.onsubmit = (event) => {
  event.preventDefault();
  ask();
};

form.oninput = ({ target }) => {
  if (["side", "rank"].includes(target.name)) form.elements.price.value = form.elements.ahead.value = "";
  if (target.name && answered) answered.isForForm = false;
};

onChoice(byId("ladder"), ({ value, dataset }) => {
  form.elements.side.value = value;
  form.elements.rank.value = dataset.rank;
  form.elements.price.value = form.elements.ahead.value = "";
  form.requestSubmit();
});

export function forgetOrder() {
  for (const name of ["size", "price", "ahead"]) form.elements[name].value = "";
  asking?.abort();
  [view, suggested, asking] = [null, false, null];
  show(null, "");
}

export function showOrder(newest) {
  view = newest;
  if (!suggested && view.model?.aes && !form.elements.size.value) {
    form.elements.size.value = Number(view.model.aes[0].toPrecision(1));
    suggested = true;
  }
  const due = byId("repeat").checked && !asking && performance.now() - idleSince > REPEAT_MS;
  if (due && !document.hidden && view.status === "ok" && form.checkValidity()) ask();
  showAge();
}

function showAge() {
  const words = asking ? ["Asking…"] : [];
  if (answered) {
    const { fill, quote, at, book_age_seconds: ageThen, isForForm } = answered;
    const age = ageThen + (performance.now() - at) / 1000;
    // The page's own book may be the older one.
    const isLater = view.book?.ms > fill.ts_ns / 1e6;
    const hasMoved = isLater && `${view.book.bid[0]?.[0]},${view.book.ask[0]?.[0]}` !== `${quote}`;
    const model = `model ${fill.model_version}${fill.status === "ok" ? "" : ", still warming up"}`;
    words.unshift(`For a book ${span(age)} old, by ${model}.`, hasMoved ? "The price has moved since." : "");
    byId("reply").classList.toggle("old", age > OLD_SECONDS || hasMoved || !isForForm || fill.status !== "ok");
  }
  setText("answer-age", words.filter(Boolean).join(" "));
}

async function ask() {
  if (!view?.symbol) return;
  asking?.abort();
  const mine = (asking = new AbortController());
  const plain = (text) => (THOUSANDS.test(text) ? text.replaceAll(",", "") : text);
  const fields = () => [...new FormData(form)].map(([name, text]) => [name, plain(text.trim())]);
  const asked = fields();
  let [answer, refusal] = [null, ""];
  try {
    answer = await get("page/answer", [["symbol", view.symbol], ...asked], PATIENCE_SECONDS, mine.signal);
  } catch (error) {
    refusal = error instanceof Refusal ? error.message : "The dashboard does not answer.";
  }
  if (asking !== mine) return;
  [asking, idleSince] = [null, performance.now()];
  show(answer && { ...answer, at: performance.now(), isForForm: `${asked}` === `${fields()}` }, refusal);
}

function show(answer, refusal) {
  answered = answer;
  setText("refusal", refusal);
  byId("answer").replaceChildren(...(answer ? fillLines(answer) : []));
  byId("advice").replaceChildren(...(answer ? adviceLines(answer.advice) : []));
  showAge();
}

const priced = (price) => price.toFixed(view.book?.decimals ?? 9);

function adviceLines({ action, price, alternatives, warning }) {
  const isAdvised = (one) => one.action === action && (price == null || one.price === price);
  const row = (one) => {
    const cells = [`${one.action} at ${priced(one.price)}`, signed(one.expected_cost, 2)];
    return make("div", isAdvised(one) ? "advised" : "", ...cells.map((text) => make("span", "", text)));
  };
  const heading = make("h2", "", "Advice ", make("small", "", "ticks against the mid, without fees"));
  return [heading, ...alternatives.map(row), ...(warning ? [make("p", "note warning", warning)] : [])];
}

function fillLines({ fill, ...ranges }) {
  const result = (name, value, note) => make("div", "result", make("span", "", name), make("b", "", value), make("small", "", note));
  const chance = (name, kind) => {
    const range = ranges[`${kind}_range`];
    const note = range ? `likely ${range.map(percent).join(" to ")}` : "too few cases for a range";
    return result(name, percent(fill[`p_${kind}_fill`]), note);
  };
  const { side, size, price, ahead, horizon, mid_move_after_fill: move } = fill;
  const order = `${side === "bid" ? "Buy" : "Sell"} ${amount(size)} at ${priced(price)}`;
  const place = `${ahead == null ? "the whole queue" : amount(ahead)} ahead, within ${horizon} s`;
  const moved = move == null ? [NONE, "no fill is expected"] : [signed(move, 2), `ticks, ${move < 0 ? "against you" : "for you"}`];
  return [
    make("p", "", make("b", side, order), make("br"), place),
    chance("First fill", "first"),
    chance("Complete fill", "complete"),
    result("Mid after a fill", ...moved),
    make("small", "", "A range is from how similar answers have fared, for small orders within 10 s."),
  ];
}
