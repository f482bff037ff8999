// Makes elements. Strings only ever become text nodes or attribute values, so no name can become markup.

const SVG = "http://www.w3.org/2000/svg";
const VARIABLE = /(%(?:"(?:[^"\\]|\\.)*"|[\w.$]+))/;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined && value !== null) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child || child === 0) element.append(child);
  }
  return element;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);
const note = (...children) => html("p", { class: "note" }, children);
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// `%x`, `%x.1` and `%x.2` are versions of one variable, and are selected together.
const family = name => name.replace(/(?<=^%.+)\.\d+(?="?$)/, "");

const variable = name => html("button", { type: "button", class: "variable", "data-var": family(name) }, name);

// A line of IR, with its variables made clickable.
const withVariables = text => text.split(VARIABLE).map((part, index) => (index % 2 ? variable(part) : part));

// A shape that stands for a variable in a register or, with no register, in memory.
function valueShape(name, register, description, ...children) {
  const attributes = {
    class: register === null ? "value memory" : "value",
    style: `--hue: ${((register ?? 0) * 137.5 + 250) % 360}`,
    "data-var": family(name),
    tabindex: 0,
    role: "button",
  };
  return svg("g", attributes, svg("title", {}, description), children);
}

// A labelled menu that keeps its choice in `state[key]`.
function menu(label, key, options) {
  const change = event => update({ [key]: event.target.selectedIndex });
  const items = options.map((text, index) => html("option", { selected: index === state[key] ? "" : null }, text));
  return html("label", {}, `${label} `, html("select", { id: `choose-${key}`, change }, items));
}

// The attributes that shade something by how often it ran. The scale is logarithmic.
function shaded(classes, count, hottest) {
  if (count === undefined) return { class: classes };
  return { class: `${classes} counted`, style: `--heat: ${(Math.log1p(count) / Math.log1p(hottest || 1)) ** 2}` };
}

const largest = numbers => numbers.reduce((most, number) => Math.max(most, number ?? 0), 0);
