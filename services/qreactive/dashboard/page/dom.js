// Elements and number formats. Data only ever becomes text nodes, never markup.

export const NONE = "–";

export const byId = (id) => document.getElementById(id);

export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function setText(id, text) {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
}

// Rows stay in place and only what differs changes, so a click or the focus survives an update.
export function setRows(parent, rows) {
  while (parent.children.length > rows.length) parent.lastChild.remove();
  rows.forEach((row, index) => {
    const old = parent.children[index];
    if (!old) return parent.append(row);
    if (old.tagName !== row.tagName) return old.replaceWith(row);
    if (old.isEqualNode(row)) return;
    for (const { name } of [...old.attributes]) if (!row.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of row.attributes) old.setAttribute(name, value);
    old.replaceChildren(...row.childNodes);
  });
}

export function choiceRow(value, pressed, ...cells) {
  const row = make("button", "row", ...cells);
  row.value = value;
  row.ariaPressed = pressed;
  return row;
}

export function onChoice(parent, chosen) {
  parent.addEventListener("click", ({ target }) => target.closest("button") && chosen(target.closest("button")));
}

export const cell = (text, className = "") => make("span", className, text);

// On a phone the heading is hidden, and each cell shows its own name.
export function table(headings, rows) {
  for (const row of rows) headings.forEach((name, at) => (row.children[at].dataset.name = name));
  return [make("div", "row heading", ...headings.map((text) => cell(text))), ...rows];
}

export function skillCell(score, trusted) {
  if (!score) return cell(NONE);
  const isReal = trusted && score.skill_error != null && Math.abs(score.skill) > 2 * score.skill_error;
  return cell(`${signed(100 * score.skill, 1)}%`, isReal ? (score.skill < 0 ? "ask" : "bid") : "");
}

export function meter(text, share, className = "") {
  const cell = make("span", `meter ${className}`, text);
  cell.style.setProperty("--share", `${100 * (share ?? 0)}%`);
  return cell;
}

export function setOptions(select, options) {
  const before = select.value;
  if (JSON.stringify(options) === JSON.stringify([...select.options].map((o) => [o.text, o.value]))) return;
  select.replaceChildren(...options.map(([text, value]) => new Option(text, value)));
  if (options.some(([, value]) => value === before)) select.value = before;
}

// Rounding never turns a doubt into a certainty.
export function percent(share) {
  if (share == null) return NONE;
  if (share > 0.9995 && share < 1) return ">99.9%";
  return share < 0.0005 && share > 0 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
}

export const signed = (value, digits) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(digits)}`;
export const amount = new Intl.NumberFormat("en-US", { maximumFractionDigits: 9 }).format;
export const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 }).format;
export const timeOfDay = (ms, length = 8) => new Date(ms).toISOString().slice(11, 11 + length);

export function span(seconds) {
  if (seconds == null) return NONE;
  const size = Math.abs(seconds);
  if (size < 1) return `${(1000 * seconds).toFixed(0)} ms`;
  if (size < 120) return `${seconds.toFixed(size < 10 ? 1 : 0)} s`;
  return size < 7200 ? `${(seconds / 60).toFixed(0)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
