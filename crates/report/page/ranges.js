// Live ranges beside the assembly: a column for each register and spill slot, and a curve of how many values are live.

const ROW_HEIGHT = 20;
const LANE_WIDTH = 20;
const CURVE_WIDTH = 130;
const HEADING_HEIGHT = 56;
const LETTER_WIDTH = 6.8;

function bar(lane, left, [first, end, name]) {
  // A value is there from the middle of the line that writes it to the middle of the last that reads it.
  const top = Math.max(0, (first - 0.5) * ROW_HEIGHT) + 1, height = (end - 0.5) * ROW_HEIGHT - top - 1;
  const letters = Math.floor((height - 2) / LETTER_WIDTH);
  const label = name.length <= letters ? name : name.slice(1, letters + 1);
  return valueShape(name, lane.register, `${name} in ${lane.name}, lines ${Math.max(first, 1)} to ${end}`,
    svg("rect", { x: left + 2, y: top, width: LANE_WIDTH - 4, height, rx: 3 }),
    svg("text", { transform: `translate(${left + 6} ${top + 2}) rotate(90)` }, label));
}

function classChart({ name, size, pressure, lanes }) {
  const peak = largest(pressure), height = pressure.length * ROW_HEIGHT;
  const x = count => 8 + (count * (CURVE_WIDTH - 30)) / Math.max(size, peak);
  const laneLeft = index => CURVE_WIDTH + index * LANE_WIDTH;
  const width = laneLeft(lanes.length) + 24;
  const steps = pressure.map((count, row) => `H${x(count).toFixed(1)}V${(row + 0.5) * ROW_HEIGHT}`);
  const heading = svg("svg", { width, height: HEADING_HEIGHT },
    svg("text", { x: 8, y: 18 }, `${name} values live`),
    svg("text", { x: 8, y: 33 }, `peak ${peak}`),
    svg("text", { x: 8, y: 48 }, `┆ ${plural(size, "register")}`),
    lanes.map((lane, index) => svg("text", { transform: `translate(${laneLeft(index) + 14} ${HEADING_HEIGHT - 4}) rotate(-90)` }, lane.name)));
  const body = svg("svg", { width, height },
    svg("path", { class: "pressure", d: `M${x(0)},0${steps.join("")}H${x(0)}z` }),
    svg("line", { class: "limit", x1: x(size), x2: x(size), y2: height }),
    lanes.map((lane, index) => lane.runs.map(run => bar(lane, laneLeft(index), run))));
  return { heading, body };
}

function rangesView({ assembly }) {
  const charts = assembly.classes.filter(each => each.lanes.length > 0).map(classChart);
  const hottest = largest(assembly.rows.map(row => row.count));
  const lines = assembly.rows.map((row, index) =>
    html("div", { title: row.text, ...shaded(row.edit ? "line edit" : "line", row.count, hottest) },
      html("span", { class: "number" }, index + 1),
      html("span", { class: "instruction" }, instruction(row)),
      row.writes.map(name => ["  ", variable(name)])));
  return [
    note("Each bar is a value's stay in a register or, with a dashed outline, in a spill slot. ",
      "The curve counts the live values. Where it passes the dashed line, some of them must be in memory. ",
      assembly.is_counted && "The darker a line, the more often it ran."),
    html("div", { class: "chart" },
      html("div", { class: "chart-heading" }, html("div", { class: "gap" }), charts.map(chart => chart.heading)),
      html("div", { class: "chart-body" }, html("div", { class: "code" }, lines), charts.map(chart => chart.body))),
  ];
}
