"use strict";
// Text from the data reaches the page only through textContent.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const HEADINGS = {
  improvement: "Improvement", blv: "Difference", low: "Low", high: "High",
  probability: "Probability", q_value: "q-value",
};
const hasCliffs = data.panels[0].differs !== null;
if (hasCliffs) HEADINGS.blv = "Step";
const PAGE = 25;
const map = element("map");
const [outcomes, periods] = ["outcome", "time"].map((key) => [...new Set(data.panels.map((panel) => panel[key]))]);
const state = { panel: null, rows: PAGE, sort: null, direction: -1, view: null };

function add(parent, tag, text) {
  const child = parent.appendChild(document.createElement(tag));
  child.textContent = text ?? "";
  return child;
}

function addPath(parent, shape) {
  const path = parent.appendChild(document.createElementNS(map.namespaceURI, "path"));
  path.setAttribute("d", shape);
  return path;
}

function figure(value, digits = 3) {
  if (value === null) return "none";
  const size = Math.abs(value);
  if (size >= 1000) return Math.round(value).toLocaleString("en");
  return size > 0 && size < 0.001 ? value.toExponential(1) : value.toFixed(digits);
}

function withInterval(columns, key, k) {
  const ends = (columns.low?.[k] ?? null) !== null ? ` (${figure(columns.low[k])} to ${figure(columns.high[k])})` : "";
  return figure(columns[key][k]) + ends;
}

const label = (k) => data.names[k] + (data.names[k] === data.ids[k] ? "" : ` (${data.ids[k]})`);

function verdict(k) {
  const { boundary, differs } = state.panel;
  if (!hasCliffs) return boundary[k] ? "yes" : "no";
  return boundary[k] ? "cliff" : differs[k] ? "difference" : "no";
}

function qualified(words, k) {
  const doubt = state.panel.doubts[k];
  return doubt ? `${words} (${doubt})` : words;
}

const VERDICTS = {
  yes: "A boundary", no: "Not a boundary", cliff: "A cliff",
  difference: "The risks differ, with no clear cliff",
};

// The map.

function drawMap() {
  const { colours, predicted, boundary, borders } = state.panel;
  const width = Math.max(1, Math.min(3, 3 * (100 / data.ids.length) ** 0.25));
  const most = borders.probability.reduce((a, b) => Math.max(a, b), 0) || 1;
  const least = borders.probability.reduce((a, b) => Math.min(a, b), most);
  const fuzzy = element("fuzzy").checked;
  [...element("areas").children].forEach((path, k) => path.setAttribute("fill", colours[k]));
  element("predicted").replaceChildren();
  for (const k of predicted) addPath(element("predicted"), data.outlines[k]);
  element("hatched").hidden = !predicted.length;
  element("drawn").replaceChildren();
  element("mere").replaceChildren();
  element("dotted").hidden = !hasCliffs;
  data.lines.forEach((line, k) => {
    if (verdict(k) === "difference") addPath(element("mere"), line).setAttribute("stroke-width", width);
    const strength = fuzzy ? (borders.probability[k] - least) / (most - least || 1) : boundary[k];
    if (!strength) return;
    const path = addPath(element("drawn"), line);
    path.setAttribute("stroke-width", width * strength);
    path.setAttribute("opacity", strength);
  });
  const flagged = boundary.reduce((a, b) => a + b, 0);
  const [one, several] = hasCliffs ? ["cliff", "cliffs"] : ["boundary", "boundaries"];
  const mere = figure(element("mere").children.length, 0);
  element("count").textContent =
    (state.panel.time === null ? "" : `${element("time").textContent}: `) +
    `${figure(flagged, 0)} of ${figure(boundary.length, 0)} borders ` +
    `${flagged === 1 ? `is a ${one}` : `are ${several}`}${data.rule ? ` (${data.rule})` : ""}.` +
    (hasCliffs ? ` Across ${mere} more the risks merely differ.` : "");
}

function drawLegend() {
  element("scale-label").textContent = data.legend.label;
  element("bar").style.background = `linear-gradient(to right, ${data.legend.colours.join()})`;
  for (const tick of data.legend.ticks) add(element("ticks"), "span", figure(tick, 2));
}

function describe({ border, area }) {
  const { borders, areas, higher, ratio } = state.panel;
  if (area) return `${label(area)}\n${data.legend.label}: ${withInterval(areas, "value", area)}`;
  if (!border) return "";
  return [
    `${label(data.left[border])} \u2013 ${label(data.right[border])}`,
    `Probability: ${figure(borders.probability[border])}`,
    `${HEADINGS.blv}: ${withInterval(borders, "blv", border)}`,
    higher[border] >= 0 && `Higher: ${label(higher[border])}`,
    ratio.value[border] !== null && `Ratio: ${withInterval(ratio, "value", border)}`,
    qualified(VERDICTS[verdict(border)], border),
  ].filter(Boolean).join("\n");
}

function showTip(event) {
  const tip = element("tip");
  tip.textContent = describe(event.target.dataset);
  tip.hidden = !tip.textContent;
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
  highlight(event.target.dataset.border);
}

const highlight = (border) => element("chosen").setAttribute("d", data.lines[border] ?? "");

function look(x, y, scale) {
  state.view = { x, y, scale: Math.min(scale, 1.04) };
  const [width, height] = data.size.map((length) => length * state.view.scale);
  map.setAttribute("viewBox", `${x - width / 2} ${y - height / 2} ${width} ${height}`);
  element("hatch").setAttribute("patternTransform", `rotate(45) scale(${Math.max(width, height) / 130})`);
}

const lookAtAll = () => look(data.size[0] / 2, data.size[1] / 2, 1.04);
const zoom = (factor, { x, y } = state.view) => look(x, y, state.view.scale / factor);

function lookAtBorder(border) {
  const box = element("borders").children[border].getBBox();
  const scale = Math.min(1.04, 12 / Math.sqrt(data.ids.length));
  if (scale < 1) look(box.x + box.width / 2, box.y + box.height / 2, scale);
  highlight(border);
  map.scrollIntoView({ block: "nearest" });
}

function drag(event) {
  const pixel = 1 / map.getScreenCTM().a;
  const { x, y, scale } = state.view;
  look(x - event.movementX * pixel, y - event.movementY * pixel, scale);
}

// The table.

function tableColumns() {
  const { borders } = state.panel;
  return [
    { heading: "Area", value: (k) => label(data.left[k]) },
    { heading: "Neighbour", value: (k) => label(data.right[k]) },
    ...Object.keys(borders).map((key) => ({ heading: HEADINGS[key], value: (k) => borders[key][k] })),
    { heading: "Higher", value: (k) => data.names[state.panel.higher[k]] ?? "" },
    { heading: "Ratio", value: (k) => state.panel.ratio.value[k] },
    { heading: "Boundary", value: (k) => qualified(verdict(k), k) },
    ...(data.changes ? [{ heading: data.changes.heading, value: (k) => data.changes.verdicts[state.panel.outcome][k] }] : []),
  ];
}

function tableRows(columns) {
  const { borders: { probability, blv }, boundary } = state.panel;
  const wanted = element("search").value.trim().toLowerCase();
  const found = data.ids.map((_, k) => label(k).toLowerCase().includes(wanted));
  const rows = [...data.lines.keys()].filter((k) => found[data.left[k]] || found[data.right[k]]);
  const lacksData = (k) => state.panel.doubts[k] === "no data";
  rows.sort((a, b) => boundary[b] - boundary[a] || lacksData(a) - lacksData(b) || probability[b] - probability[a] || blv[b] - blv[a]);
  if (state.sort === null) return rows;
  const { value } = columns[state.sort];
  return rows.sort((a, b) => state.direction * ((value(a) > value(b)) - (value(a) < value(b))));
}

function drawTable() {
  const columns = tableColumns();
  const rows = tableRows(columns);
  const body = element("table").tBodies[0];
  body.replaceChildren();
  for (const k of rows.slice(0, state.rows)) {
    const row = add(body, "tr");
    for (const cell of columns.map(({ value }) => value(k))) {
      add(row, "td", typeof cell === "string" ? cell : figure(cell));
    }
    row.onclick = () => lookAtBorder(k);
  }
  element("more").hidden = rows.length <= state.rows;
}

function drawHeadings() {
  const row = element("table").tHead.rows[0];
  tableColumns().forEach(({ heading }, k) => {
    add(add(row, "th"), "button", heading).onclick = () => {
      state.direction = state.sort === k ? -state.direction : k < 2 ? 1 : -1;
      state.sort = k;
      for (const cell of row.cells) cell.removeAttribute("aria-sort");
      row.cells[k].setAttribute("aria-sort", state.direction > 0 ? "ascending" : "descending");
      drawTable();
    };
  });
}

// Putting it together.

function showPanel() {
  state.panel = data.panels[element("outcome").selectedIndex * periods.length + +element("period").value];
  const isForecast = state.panel.predicted.length === data.ids.length;
  element("time").textContent = `${state.panel.time}${isForecast ? " (forecast)" : ""}`;
  element("period").setAttribute("aria-valuetext", element("time").textContent);
  element("tip").hidden = true;
  drawMap();
  drawTable();
}

data.outlines.forEach((shape, k) => (addPath(element("areas"), shape).dataset.area = k));
data.lines.forEach((shape, k) => (addPath(element("borders"), shape).dataset.border = k));
map.style.setProperty("--outline", data.ids.length > 1500 ? 0.15 : 0.5);
for (const name of outcomes) add(element("outcome"), "option", name);
element("outcomes").hidden = outcomes.length < 2;
element("periods").hidden = periods.length < 2;
element("period").max = periods.length - 1;
element("outcome").onchange = element("period").oninput = showPanel;
element("fuzzy").checked = !data.panels.some(({ boundary }) => boundary.includes(1));
element("fuzzy").onchange = drawMap;
element("search").oninput = drawTable;
element("more").onclick = () => {
  state.rows *= 4;
  drawTable();
};
element("zoom-in").onclick = () => zoom(2);
element("zoom-out").onclick = () => zoom(0.5);
element("zoom-all").onclick = lookAtAll;
map.ondblclick = (event) =>
  zoom(2, new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse()));
map.onpointermove = (event) => (event.buttons ? drag(event) : showTip(event));
map.onpointerdown = showTip;
map.onpointerleave = (event) => (element("tip").hidden ||= event.pointerType === "mouse");

lookAtAll();
drawLegend();
showPanel();
drawHeadings();
