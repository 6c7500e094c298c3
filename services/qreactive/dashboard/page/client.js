// Requests to our own server. If it wants a token, the user is asked, and this tab remembers it.

import { make } from "./dom.js";

export class Refusal extends Error {}

let asking = null;

export async function request(path, query, seconds, abort = new AbortController().signal) {
  for (;;) {
    await asking;
    const token = sessionStorage.getItem("token");
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.any([abort, AbortSignal.timeout(1000 * seconds)]),
    });
    if (response.status !== 401) return response;
    if (token === sessionStorage.getItem("token")) asking ??= askForToken(token !== null);
  }
}

export async function get(path, query = {}, seconds = 4, abort = undefined) {
  const response = await request(path, query, seconds, abort);
  if (response.ok) return response.json();
  const answer = await response.json().catch(() => ({}));
  throw new Refusal(answer.detail ?? `the server answered ${response.status} ${response.statusText}`);
}

function askForToken(wasWrong) {
  const input = Object.assign(make("input"), { type: "password", id: "token", required: true });
  Object.assign(input, { ariaLabel: "Token", autocomplete: "off", pattern: "[ -~]+" });
  const text = wasWrong ? "That token was refused. Try again." : "This dashboard asks for its token.";
  const note = make("small", "", "It is the value of QREACTIVE_TOKEN where the dashboard runs.");
  const form = make("form", "", make("b", "", text), note, input, make("button", "primary", "Open"));
  const dialog = make("dialog", "", form);
  form.method = "dialog";
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      if (input.validity.valid) sessionStorage.setItem("token", input.value.trim());
      dialog.remove();
      asking = null;
      resolve();
    };
  });
}
