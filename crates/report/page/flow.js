// The control-flow graph, with an analysis's sets around each block.

const MOST_NEIGHBOURS = 12;

// How often each block of the compiled code ran. One with no instructions of its own has no count.
function blockCounts(fn) {
  const counts = [];
  if (state.flow > 0) fn.assembly.rows.forEach(row => row.block !== null && (counts[row.block] ??= row.count));
  return counts;
}

function setLine(analysis, block, side) {
  const [size, members] = analysis.sets?.[block][side] ?? [];
  const facts = members?.map(member => analysis.facts[member]) ?? ["too large to analyse"];
  if (size > facts.length) facts.push(`and ${size - facts.length} more`);
  const text = `${side ? "out" : "in "} {${facts.join(", ")}}`;
  return html("div", { class: "set", title: text }, withVariables(text));
}

function blockBox(fn, index, counts, id) {
  const flow = fn.flows[state.flow];
  const { label, code } = flow.blocks[index];
  const analysis = flow.analyses[state.analysis];
  const open = html("button", { type: "button", class: "link", id, click: () => update({ block: index }) }, label);
  return html("div", shaded("block", counts[index], largest(counts)),
    html("div", { class: "heading" }, open, counts[index] !== undefined && `ran ${counts[index].toLocaleString("en")}×`),
    setLine(analysis, index, 0),
    html("div", { class: "code" }, code.map(line => html("div", { class: "line" }, withVariables(line)))),
    setLine(analysis, index, 1));
}

function wholeGraph(fn, counts) {
  const { boxes, arrows } = fn.flows[state.flow].drawing;
  const head = svg("marker", { id: "head", viewBox: "0 0 10 10", refX: 10, refY: 5, markerWidth: 7, markerHeight: 7, orient: "auto-start-reverse" },
    svg("path", { class: "arrowhead", d: "M0,0 L10,5 L0,10 z" }));
  const paths = arrows.map(arrow => svg("path", { class: "arrow", d: arrow.path, [arrow.is_reversed ? "marker-start" : "marker-end"]: "url(#head)" }));
  const blocks = boxes.map(([left, top, width, height], index) => {
    const box = blockBox(fn, index, counts, `block${index}`);
    Object.assign(box.style, { left: `${left}px`, top: `${top}px`, width: `${width}px`, height: `${height}px` });
    return box;
  });
  const extent = axis => largest(boxes.map(box => box[axis] + box[axis + 2])) + 60;
  return html("div", { class: "columns" },
    html("div", { class: "detail" }, html("h2", {}, "In full"), blockBox(fn, state.block, counts)),
    html("div", { class: "canvas", style: `width: ${extent(0)}px; height: ${extent(1)}px` }, svg("svg", { "aria-hidden": "true" }, head, paths), blocks));
}

function neighbourhood(fn, counts) {
  const { blocks } = fn.flows[state.flow];
  const row = (title, indices) => [
    html("h2", {}, `${title} (${indices.length})`),
    html("div", { class: "neighbours" },
      indices.slice(0, MOST_NEIGHBOURS).map(index => blockBox(fn, index, counts)),
      indices.slice(MOST_NEIGHBOURS).map(index => html("button", { type: "button", class: "link", click: () => update({ block: index }) }, blocks[index].label))),
  ];
  return [
    row("↓ Comes from", [...blocks.keys()].filter(index => blocks[index].successors.includes(state.block))),
    html("h2", {}, "This block"),
    html("div", { class: "focus" }, blockBox(fn, state.block, counts)),
    row("↓ Goes to", [...new Set(blocks[state.block].successors)]),
  ];
}

function flowView(fn) {
  const flow = fn.flows[state.flow];
  state.block = Math.min(state.block, flow.blocks.length - 1);
  const counts = blockCounts(fn);
  return [
    note("Each block shows the facts that hold where it starts (in) and ends (out). Click a block's name to see it in full. ",
      !flow.drawing && `With ${plural(flow.blocks.length, "block")} the graph is too large to draw, so this is one block and its neighbours.`),
    html("div", { class: "controls" },
      menu("Code", "flow", ["as written", "as compiled"].slice(0, fn.flows.length)),
      menu("Analysis", "analysis", flow.analyses.map(analysis => analysis.name)),
      menu("Block", "block", flow.blocks.map((block, index) => block.label + (counts[index] ? ` (${counts[index]}×)` : "")))),
    flow.drawing ? wholeGraph(fn, counts) : neighbourhood(fn, counts),
  ];
}
