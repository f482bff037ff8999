// The state of the page, and the controls that all views share.

const report = JSON.parse(document.getElementById("data").textContent);
const byId = id => document.getElementById(id);

const VIEWS = [
  { id: "passes", name: "Passes", draw: passesView },
  { id: "flow", name: "Control flow", draw: flowView },
  { id: "ranges", name: "Live ranges", draw: rangesView, needsAssembly: true },
  { id: "interference", name: "Interference", draw: interferenceView, needsAssembly: true, followsVariable: true },
  { id: "assembly", name: "Assembly", draw: assemblyView, needsAssembly: true },
];

const state = {
  view: Math.max(0, VIEWS.findIndex(view => `#${view.id}` === location.hash)),
  function: 0, variable: null, stage: 0, flow: 0, analysis: 0, block: 0, onlyEdits: 0,
};

const current = () => report.functions[state.function];

// Changes the state and draws the view again, keeping the keyboard's place.
function update(changes) {
  const focused = document.activeElement;
  const wasInView = byId("view").contains(focused);
  if ("view" in changes || "function" in changes) byId("view").scrollTo(0, 0);
  Object.assign(state, changes);
  const view = VIEWS[state.view];
  const content = view.needsAssembly && !current().assembly
    ? [note("This function has no assembly of its own: it was inlined wherever it is called, or never used.")]
    : view.draw(current());
  byId("view").replaceChildren(html("div", {}, content));
  byId("view").setAttribute("aria-labelledby", `tab-${view.id}`);
  [...byId("tabs").children].forEach((tab, index) => {
    tab.setAttribute("aria-selected", index === state.view);
    tab.tabIndex = index === state.view ? 0 : -1;
  });
  highlight();
  if (wasInView) (byId(focused.id) ?? byId("view").querySelector("[data-var].selected") ?? byId("view")).focus({ preventScroll: true });
}

function summary() {
  const { assembly } = current();
  if (!state.variable || !assembly) return "";
  const isSelected = name => family(name) === state.variable;
  const lanes = assembly.classes.flatMap(each => each.lanes).filter(lane => lane.runs.some(run => isSelected(run[2])));
  if (lanes.length === 0) return "not in the final code";
  const edits = editSummary(assembly.rows.filter(row => row.writes.some(isSelected)));
  return `kept in ${lanes.map(lane => lane.name).join(", ")}; ${edits}`;
}

function highlight() {
  for (const element of document.querySelectorAll("[data-var]")) {
    element.classList.toggle("selected", element.dataset.var === state.variable);
  }
  byId("variable").value = state.variable ?? "";
  byId("next").disabled = !state.variable;
  byId("summary").textContent = summary();
}

function select(name) {
  state.variable = name;
  if (VIEWS[state.view].followsVariable) update({});
  else highlight();
}

let latestMention = null;

function nextMention() {
  const all = [...byId("view").querySelectorAll("[data-var].selected")];
  latestMention = all[(all.indexOf(latestMention) + 1) % all.length];
  latestMention?.scrollIntoView({ block: "center" });
}

function openFunction(index) {
  const fn = report.functions[index];
  const names = new Set(fn.lines.flatMap(line => line.split(VARIABLE).filter((_, at) => at % 2)).map(family));
  byId("variables").replaceChildren();
  fill(byId("variables"), {}, [[...names].map(value => html("option", { value }))]);
  byId("function").selectedIndex = index;
  update({ function: index, variable: null, stage: 0, flow: fn.assembly?.is_counted ? 1 : 0, block: 0 });
}

function onTabKey(event) {
  const step = { ArrowRight: 1, ArrowLeft: VIEWS.length - 1 }[event.key];
  if (!step) return;
  update({ view: (state.view + step) % VIEWS.length });
  byId("tabs").children[state.view].focus();
}

function onVariableClick(event) {
  const name = event.target.closest("[data-var]")?.dataset.var;
  if (name !== undefined) select(name === state.variable ? null : name);
}

function onKey(event) {
  if (event.key === "Escape") select(null);
  // Shapes are not real buttons, so they need this.
  if ((event.key === "Enter" || event.key === " ") && event.target.matches(".value")) {
    event.preventDefault();
    onVariableClick(event);
  }
}

function toggleTheme() {
  const style = document.documentElement.style;
  const isDark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = isDark ? "light" : "dark";
}

function start() {
  document.title = `${report.title}: kempe report`;
  byId("title").textContent = report.title;
  byId("theme").addEventListener("click", toggleTheme);
  if (report.functions.length === 0) return byId("view").replaceChildren(note("There are no functions."));

  const tabs = VIEWS.map(({ id, name }, view) => html("button", { type: "button", role: "tab", id: `tab-${id}`, click: () => update({ view }) }, name));
  const options = report.functions.map(fn => html("option", {}, fn.name, !fn.assembly && " (inlined or unused)"));
  fill(byId("tabs"), { keydown: onTabKey }, tabs);
  fill(byId("function"), { change: event => openFunction(event.target.selectedIndex) }, options);
  fill(byId("variable"), { change: ({ target }) => select(target.value ? family(target.value.replace(/^%?/, "%")) : null) }, []);
  byId("next").addEventListener("click", nextMention);
  byId("view").addEventListener("click", onVariableClick);
  document.addEventListener("keydown", onKey);
  openFunction(Math.max(0, report.functions.findIndex(fn => fn.assembly)));
}

start();
