// The final assembly, with the reason for each instruction that the allocator added.

function rowLink(row) {
  const click = () => {
    update({ onlyEdits: 0 });
    document.getElementById(`row${row}`).focus();
  };
  return html("button", { type: "button", class: "link", click }, `line ${row + 1}`);
}

function explanation({ classes, rows }, { reason, cause, class: index }) {
  const place = cause === null ? "an instruction" : rowLink(cause);
  const { name, size, pressure } = classes[index];
  switch (reason) {
    case "pressure": {
      // The need may be for the instruction's inputs or for its result.
      const live = largest(pressure.slice(cause ?? 0, (cause ?? -2) + 2));
      return live > size
        ? [`${live} values are live at `, place, `, and there are ${size} ${name} registers`]
        : [`all ${size} ${name} registers are wanted around `, place];
    }
    case "call":
      return rows[cause]?.text.trim().startsWith("call")
        ? ["the value lives across the call at ", place]
        : ["the value lives across ", place, ", which destroys registers"];
    case "fixed": return ["values must be in fixed registers at ", place];
    case "tied": return [place, " overwrites its input"];
    case "merge": return "the paths that meet next hold the value in different places";
    case "copy": return "the two sides of a copy did not get the same register";
    case "uncolored": return "colouring left no register for the value";
    case "shuffle": return "moves that happen at once needed a temporary";
    default: return "the allocator gave no reason";
  }
}

function mentions({ reads, writes, edit }) {
  const list = names => names.map((name, index) => [index > 0 && ", ", variable(name)]);
  if (edit) return list(writes);
  return [list(writes), writes.length > 0 && " ← ", list(reads)];
}

function editSummary(rows) {
  const kinds = Object.entries(Object.groupBy(rows.filter(row => row.edit), row => row.edit.kind));
  return kinds.map(([kind, group]) => plural(group.length, kind)).join(", ") || "no spills, reloads or moves";
}

// The other views show the variable, so the assembly's own comment is not needed.
const instruction = row => (row.edit ? row.text.replace(/ {2}#.*/, "") : row.text);

function assemblyView({ assembly }) {
  const hottest = largest(assembly.rows.map(row => row.count));
  const rows = assembly.rows.map((row, index) =>
    (row.edit || !state.onlyEdits) &&
    html("tr", { id: `row${index}`, tabindex: -1, ...shaded(row.edit ? "edit" : "", row.count, hottest) },
      assembly.is_counted && html("td", { class: "runs" }, row.count?.toLocaleString("en")),
      html("td", { class: "code", title: row.text }, html("span", { class: "number" }, index + 1), html("span", { class: "instruction" }, instruction(row))),
      html("td", { class: "code" }, mentions(row)),
      html("td", {}, row.edit && [html("span", { class: "kind" }, `${row.edit.kind}: `), explanation(assembly, row.edit)])));
  const headings = [assembly.is_counted && "Ran", "Assembly", "Result ← inputs", "Why the allocator added it"];
  return [
    note(`The allocator added ${editSummary(assembly.rows)}. `, "A spill stores a value on the stack, a reload fetches it, and a remat makes a constant again."),
    html("div", { class: "controls" }, menu("Show", "onlyEdits", ["every line", "only what the allocator added"])),
    html("table", {}, html("tr", {}, headings.map(text => text && html("th", {}, text))), rows),
  ];
}
