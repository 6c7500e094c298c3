// The symbol's tracked orders, as the predictor last answered them.

import { NONE, amount, byId, cell, make, percent, setRows, signed, table } from "./dom.js";

const HEADINGS = ["Order", "State", "Side", "Price", "Left", "Ahead", "First fill", "Complete", "Advice", "Its cost"];

export function showOrders({ orders, book }) {
  byId("orders").hidden = !orders.length;
  const price = (value) => (value == null ? NONE : book ? value.toFixed(book.decimals) : `${value}`);
  const lots = (value) => (value == null ? NONE : amount(Number(value.toPrecision(6))));
  const row = ({ order_id: name, state, shown, side, estimate, advice, reason, ...order }) =>
    make(
      "div",
      state === "resting" ? "row" : "row ended",
      cell(name, "name"),
      cell(state !== "resting" ? state : shown ? "shown" : "imaginary"),
      cell(side ?? NONE, { buy: "bid", sell: "ask" }[side]),
      cell(price(order.price)),
      cell(lots(order.remaining)),
      cell(lots(order.ahead)),
      cell(percent(estimate?.p_first_fill)),
      cell(percent(estimate?.p_complete_fill)),
      cell(advice ? `${advice.action}${advice.price == null ? "" : ` ${price(advice.price)}`}` : NONE),
      cell(advice ? signed(advice.expected_cost, 2) : NONE),
      ...[reason, advice?.warning].filter(Boolean).map((text) => cell(text, "remark")),
    );
  setRows(byId("order-rows"), table(HEADINGS, orders.map(row)));
}
