// Shows openapi.json, with a form to try each route.

import { request } from "./client.js";
import { byId, make } from "./dom.js";

const MOST_CHARACTERS = 5000;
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

// Reads only the start, since a model is long and a stream has no end.
async function tryOut(path, query, output) {
  output.textContent = "…";
  try {
    const response = await request(path.slice(1), query, TRIAL_SECONDS);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let text = `GET ${response.url}\n${response.status} ${response.statusText}\n\n`;
    for (let part; text.length < MOST_CHARACTERS && !(part = await reader.read()).done; ) {
      text += part.value;
      output.textContent = text.length < MOST_CHARACTERS ? text : `${text.slice(0, MOST_CHARACTERS)} …`;
    }
    await reader.cancel();
  } catch (error) {
    output.textContent += `\n${error.message}`;
  }
}

function route([path, { get: about }]) {
  const output = make("pre");
  const form = make("form", "", ...(about.parameters ?? []).map(parameter), make("button", "", "Try it"));
  form.onsubmit = (event) => {
    event.preventDefault();
    tryOut(path, [...new FormData(form)].filter(([, value]) => value), output);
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
