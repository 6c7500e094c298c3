// Shows openapi.json, with a form to try each route. Swagger UI would show nothing of a stream.

import { request } from "./client.js";
import { byId, make } from "./dom.js";

const TRIAL_SECONDS = 60;

const description = await (await fetch("openapi.json")).json();

function typeOf(schema) {
  if (schema.$ref) return schema.$ref.split("/").at(-1);
  if (schema.enum) return schema.enum.join(" | ");
  if (schema.anyOf) return schema.anyOf.map(typeOf).join(" | ");
  return schema.type === "array" ? `${typeOf(schema.items)}[]` : [schema.type].flat().join(" | ");
}

function parameter({ name, required, schema, description: text }) {
  const input = Object.assign(make("input"), { name, required, autocomplete: "off" });
  input.placeholder = schema.default ?? typeOf(schema).replace(" | null", "");
  return make("label", "field", make("code", "", required ? `${name} *` : name), input, make("small", "", text));
}

function record([name, schema]) {
  const fields = Object.entries(schema.properties).map(([field, about]) =>
    make("div", "field", make("code", "", field), make("code", "", typeOf(about)), make("small", "", about.description ?? "")),
  );
  return make("details", "", make("summary", "", name), make("p", "", schema.description ?? ""), ...fields);
}

// By its tokens, since parsing would round a time in nanoseconds. A list of numbers stays on one line.
function indented(json) {
  let depth = 0;
  const line = () => `\n${"  ".repeat(depth)}`;
  return json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|\[[^[\]{}"]*\]|\{\}|[[\]{},:]/g, (token) => {
    if (token.length > 1) return token[0] === "[" ? token.replaceAll(",", ", ") : token;
    depth += "[{".includes(token) - "]}".includes(token);
    return token === ":" ? ": " : "]}".includes(token) ? line() + token : token + line();
  });
}

// A stream has no end, so its newest event is shown, for a while.
async function tryOut(path, query, output, abort) {
  output.textContent = "…";
  try {
    const response = await request(path.slice(1), query, TRIAL_SECONDS, abort);
    const head = `GET ${response.url}\n${response.status} ${response.statusText}\n\n`;
    const type = response.headers.get("content-type");
    if (!type.startsWith("text/event-stream")) {
      const text = await response.text();
      output.textContent = head + (type.includes("json") ? indented(text) : text);
      return;
    }
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let part, rest = ""; !(part = await reader.read()).done; ) {
      const events = (rest + part.value).split("\n\n");
      rest = events.pop();
      const newest = events.findLast((event) => event.startsWith("data: "));
      if (newest) output.textContent = `${head}data: ${indented(newest.slice(6))}`;
    }
  } catch (error) {
    if (!abort.aborted) output.textContent += `\n${error.name === "TimeoutError" ? "The trial has ended." : error.message}`;
  }
}

function route([path, { get: about }]) {
  const output = make("pre");
  const form = make("form", "", ...(about.parameters ?? []).map(parameter), make("button", "", "Try it"));
  let trial = null;
  form.onsubmit = (event) => {
    event.preventDefault();
    trial?.abort();
    trial = new AbortController();
    tryOut(path, [...new FormData(form)].filter(([, value]) => value), output, trial.signal);
  };
  const codes = Object.entries(about.responses).map(([code, { description: text, content }]) => {
    const [media, body] = Object.entries(content ?? {})[0] ?? [];
    return make("div", "", make("code", "", `${code} `), code === "200" ? `${typeOf(body.schema)}, as ${media}` : text);
  });
  const words = about.description.split("`").map((part, at) => (at % 2 ? make("code", "", part) : part));
  return make("section", "", make("h2", "", `GET ${path}`), make("p", "", ...words), form, make("small", "", ...codes), output);
}

byId("routes").append(
  ...Object.entries(description.paths).map(route),
  make("section", "", make("h2", "", "Records"), ...Object.entries(description.components.schemas).map(record)),
);
