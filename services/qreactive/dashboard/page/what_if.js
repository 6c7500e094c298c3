// The form for one's own order. An answer holds for one book, so it fades with age or a new price.

import { Refusal, get } from "./client.js";
import { NONE, amount, byId, make, onChoice, percent, setText, signed, span } from "./dom.js";

const REPEAT_MS = 2000;
const OLD_MS = 5000;

const form = byId("order");
let view = null;
let answered = null; // the answer, when it came, and the best prices then
let question = 0; // only the newest question's answer is shown
let idleSince = 0; // Infinity while a question is out
let suggested = false;

const quote = () => `${view.book?.bid[0]?.[0]} ${view.book?.ask[0]?.[0]}`;

form.onsubmit = (event) => {
  event.preventDefault();
  ask();
};

form.oninput = ({ target }) => {
  if (target.name === "side") form.elements.price.value = form.elements.ahead.value = "";
};

onChoice(byId("ladder"), (row) => {
  form.elements.side.value = row.value;
  form.elements.price.value = row.firstChild.textContent;
  form.elements.ahead.value = "";
  form.requestSubmit();
});

export function forgetOrder() {
  for (const name of ["size", "price", "ahead"]) form.elements[name].value = "";
  [view, suggested, idleSince] = [null, false, 0];
  question += 1;
  show(null, "");
}

export function showOrder(newest) {
  view = newest;
  if (!suggested && view.model?.aes && !form.elements.size.value) {
    form.elements.size.value = Number(view.model.aes[0].toPrecision(1));
    suggested = true;
  }
  const due = byId("repeat").checked && performance.now() - idleSince > REPEAT_MS;
  if (due && !document.hidden && view.status === "ok" && form.checkValidity()) ask();

  let note = idleSince === Infinity ? "Asking…" : "";
  if (answered) {
    const { paths, model_version: version, status } = answered.answer;
    const age = performance.now() - answered.at;
    const model = `model ${version}${status === "ok" ? "" : ", still warming up"}`;
    const method = `${amount(paths)} paths of ${model}, ${span(age / 1000)} ago.`;
    note = `${method}\n${note || "± is the Monte Carlo standard error."}`;
    for (const id of ["answer", "advice"]) byId(id).classList.toggle("old", age > OLD_MS || quote() !== answered.quote);
  }
  setText("answer-note", note);
}

async function ask() {
  if (!view?.symbol) return;
  const mine = ++question;
  let [answer, refusal] = [null, ""];
  idleSince = Infinity;
  const order = [["symbol", view.symbol], ...new FormData(form)];
  // Only an order with a place in a queue rests already.
  const { price, ahead } = form.elements;
  const rests = price.value && ahead.value;
  const advised = order.filter(([name]) => rests || !["price", "ahead"].includes(name));
  const advice = get("v1/advice", advised, 120).catch(() => null);
  try {
    answer = await get("v1/fill", order, 120);
  } catch (error) {
    refusal = error instanceof Refusal ? error.message : "The dashboard does not answer.";
  }
  const found = await advice;
  if (mine !== question) return;
  idleSince = performance.now();
  show(answer, refusal, found);
}

function show(answer, refusal, advice) {
  answered = answer && { answer, at: performance.now(), quote: quote() };
  setText("refusal", refusal);
  for (const id of ["answer", "advice"]) byId(id).classList.remove("old");
  byId("answer").replaceChildren(...(answer ? lines(answer) : []));
  byId("advice").replaceChildren(...(advice ? adviceLines(advice) : []));
}

function adviceLines({ action, price, alternatives }) {
  const name = (one) => `${one.action} at ${one.price.toFixed(view.book?.decimals ?? 9)}`;
  const isAdvised = (one) => one.action === action && (price == null || one.price === price);
  const row = (one) =>
    make("div", isAdvised(one) ? "advised" : "", make("span", "", name(one)), make("span", "", signed(one.expected_cost, 2)));
  return [make("h2", "", "Advice ", make("small", "", "cost in ticks against the mid")), ...alternatives.map(row)];
}

function lines(answer) {
  const result = (name, value, note, tone = "") =>
    make("div", "result", make("span", "", name), make("b", tone, value), make("small", "", note));
  const chance = (name, kind) => {
    const note = `± ${(100 * answer[`${kind}_fill_error`]).toFixed(1)} · raw ${percent(answer[`p_${kind}_fill_raw`])}`;
    return result(name, percent(answer[`p_${kind}_fill`]), note);
  };
  const { side, size, price, ahead, horizon, mid_move_after_fill: move, mid_move_error: error } = answer;
  const order = `${side === "bid" ? "Buy" : "Sell"} ${amount(size)} at ${price.toFixed(view.book?.decimals ?? 9)}`;
  const place = `${ahead == null ? "the whole queue" : amount(ahead)} ahead, within ${horizon} s`;
  return [
    make("p", "", make("b", side, order), make("br"), place),
    chance("First fill", "first"),
    chance("Complete fill", "complete"),
    move == null
      ? result("Mid after a fill", NONE, "no path was filled")
      : result(
          "Mid after a fill",
          signed(move, 2),
          `± ${error?.toFixed(2) ?? NONE} ticks, ${move < 0 ? "against you" : "for you"}`,
          move < 0 ? "ask" : "bid",
        ),
  ];
}
