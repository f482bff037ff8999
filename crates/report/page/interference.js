// The interference graph in its colours, one ring for each class of registers.

const MOST_NODES = 48;
const NODE_SPACING = 50;

// All of a class's nodes if they are few. Otherwise those of the selected variable, or the busiest, and their neighbours.
function chooseNodes({ nodes, edges, copies }, registerClass) {
  const all = [...nodes.keys()].filter(index => nodes[index].class === registerClass);
  if (all.length <= MOST_NODES) return { shown: all, total: all.length };
  const neighbours = nodes.map(() => []);
  for (const [a, b] of [...copies, ...edges]) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const selected = all.filter(index => family(nodes[index].var) === state.variable);
  const centre = (selected.length > 0 ? selected : all).reduce((a, b) => (neighbours[b].length > neighbours[a].length ? b : a));
  const around = [...new Set(neighbours[centre])];
  return { centre, shown: around.slice(0, MOST_NODES / 2), degree: around.length, total: all.length };
}

function ring(assembly, { centre, shown }) {
  const radius = Math.max(110, (shown.length * NODE_SPACING) / (2 * Math.PI));
  const [middleX, middleY] = [1.4 * radius + 50, radius + 24];
  const places = new Map(shown.map((node, index) => {
    const angle = (2 * Math.PI * index) / shown.length;
    return [node, [middleX + 1.4 * radius * Math.sin(angle), middleY - radius * Math.cos(angle)]];
  }));
  if (centre !== undefined) places.set(centre, [middleX, middleY]);

  const lines = (pairs, classes) => pairs.filter(pair => pair.every(node => places.has(node))).map(pair => {
    const [[x1, y1], [x2, y2]] = pair.map(node => places.get(node));
    const isSelected = pair.some(node => family(assembly.nodes[node].var) === state.variable);
    return svg("line", { class: isSelected ? `${classes} selected` : classes, x1, y1, x2, y2 });
  });
  const nodes = [...places].map(([node, [x, y]]) => {
    const { var: name, register } = assembly.nodes[node];
    const [number, place] = register ?? [null, "spilled"];
    return valueShape(name, number, `${name}: ${place}`,
      svg("ellipse", { cx: x, cy: y, rx: 33, ry: 18 }),
      svg("text", { x, y: y - 2, "text-anchor": "middle" }, name.length > 9 ? `${name.slice(0, 8)}…` : name),
      svg("text", { x, y: y + 11, "text-anchor": "middle" }, place));
  });
  return svg("svg", { width: 2 * middleX, height: 2 * middleY }, lines(assembly.edges, "edge"), lines(assembly.copies, "edge copy"), nodes);
}

function interferenceView({ assembly }) {
  const graphs = assembly.classes.map(({ name }, index) => {
    const choice = chooseNodes(assembly, index);
    return choice.total > 0 && html("section", {},
      html("h2", {}, `${name}: ${plural(choice.total, "live range")}`),
      choice.centre !== undefined && note(`Too many to draw. This is ${assembly.nodes[choice.centre].var} and `,
        `${choice.shown.length} of its ${plural(choice.degree, "neighbour")}. Select a variable to see its own.`),
      ring(assembly, choice));
  });
  return [
    note("A solid line joins values that are live at once, so they cannot share a register. A dashed line is a copy, ",
      "which costs nothing if both ends get the same one. A variable that was split appears more than once."),
    assembly.nodes.length > 0 ? html("div", { class: "graphs" }, graphs) : note("The allocator recorded no graph for this function."),
  ];
}
