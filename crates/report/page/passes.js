// The code after each pass, with its changes marked.

const CONTEXT_LINES = 3;
// A longer listing hides what did not change, and comes a page at a time.
const LINES_SHOWN = 1000;

function textAt(fn, stage) {
  return fn.stages.slice(0, stage + 1).findLast(each => each.text).text.map(number => fn.lines[number]);
}

// The lines of a stage, with those that it removed put back in their places.
function mergedLines(fn, index) {
  const after = textAt(fn, index);
  const before = index > 0 ? textAt(fn, index - 1) : [];
  const added = new Set(fn.stages[index].added), removed = new Set(fn.stages[index].removed);
  const lines = [];
  for (let old = 0, now = 0; now < after.length || removed.has(old); ) {
    if (removed.has(old)) lines.push({ mark: "−", kind: "removed", number: "", text: before[old++] });
    else if (added.has(now)) lines.push({ mark: "+", kind: "added", number: now + 1, text: after[now++] });
    else {
      lines.push({ mark: " ", kind: "", number: now + 1, text: after[now++] });
      old++;
    }
  }
  return lines;
}

function nearChanges(lines) {
  const isNear = at => lines.slice(Math.max(0, at - CONTEXT_LINES), at + CONTEXT_LINES + 1).some(line => line.kind);
  const gap = { mark: " ", kind: "", number: "", text: "⋮" };
  return lines.flatMap((line, at) => (isNear(at) ? [line] : at > 0 && isNear(at - 1) ? [gap] : []));
}

function pageOfLines(lines) {
  const shown = lines.slice(0, LINES_SHOWN).map(({ mark, kind, number, text }) =>
    html("div", { class: `line ${kind}` }, html("span", { class: "number" }, number), `${mark} `, withVariables(text)));
  const rest = lines.slice(LINES_SHOWN);
  const click = event => {
    const page = pageOfLines(rest);
    event.target.replaceWith(page);
    page.focus({ preventScroll: true });
    highlight();
  };
  const more = rest.length > 0 && html("button", { type: "button", click }, `Show more (${plural(rest.length, "line")} left)`);
  return html("div", { tabindex: -1 }, shown, more);
}

function passesView(fn) {
  const buttons = fn.stages.map((stage, index) => {
    const isIdle = index > 0 && stage.added.length + stage.removed.length === 0;
    const change = index === 0 ? "" : isIdle ? "no change" : `+${stage.added.length} −${stage.removed.length}`;
    const attributes = {
      type: "button",
      id: `stage${index}`,
      class: isIdle ? "idle" : null,
      "aria-current": String(index === state.stage),
      click: () => update({ stage: index }),
    };
    return html("button", attributes, html("span", {}, stage.name), html("span", {}, change));
  });
  const lines = mergedLines(fn, state.stage);
  const isFolded = lines.length > LINES_SHOWN && lines.some(line => line.kind);
  return [
    note("Choose a pass to see the code after it. It added the lines marked + and removed those marked −. ",
      "Click a variable to follow it through every view."),
    html("div", { class: "columns" },
      html("div", { class: "stages" }, buttons),
      html("div", { class: "listing code" }, pageOfLines(isFolded ? nearChanges(lines) : lines))),
  ];
}
