
// The page around the map. Text from the data reaches it only through textContent.

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const [outcomes, periods] = ["outcome", "time"].map((key) => [...new Set(data.panels.map((panel) => panel[key]))]);
const everyBorder = [...data.lines.keys()];
const PAGE = 25; // rows
const STEPS = 8; // of a line's width
const [INK, CHOSEN, UNKNOWN] = ["#111111", "#e6a100", "#cc2fa8"];
const CONTROLS = { outcome: "selectedIndex", period: "value", least: "value", search: "value", fuzzy: "checked" };
const state = { panel: null, series: null, chosen: {}, rows: PAGE, sort: 2, direction: -1, drawn: new Map() };

for (const panel of data.panels) {
  for (const key of ["flagged", "differing", "unknown"]) panel[key] = new Set(panel[key]);
  if (panel.areas) panel.areas.predicted = new Set(panel.areas.predicted);
}

function add(parent, tag, text = "", attributes = {}) {
  const space = tag === "svg" ? parent.namespaceURI.replace("1999/xhtml", "2000/svg") : parent.namespaceURI;
  const child = parent.appendChild(document.createElementNS(space, tag));
  child.textContent = text;
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  return child;
}

function onKey(target, key, action) {
  target.addEventListener("keydown", (event) => {
    if (event.key !== key) return;
    event.preventDefault(); // or it would press the button that the action has given the focus
    action();
  });
}

// Words and figures.

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const figure = (value) => digits.format(value);
const count = (value) => value.toLocaleString("en");
const inUnits = (gap) => `${figure(gap)} ${data.isRatio ? "times" : data.unit}`.trim();
const interval = ({ low, high }, k) => (low && low[k] !== null && high[k] !== null ? ` (${figure(low[k])} to ${figure(high[k])})` : "");
const gapOf = (k, panel = state.panel) => (panel.gap[k] === null ? "unknown" : inUnits(panel.gap[k]) + interval(panel, k));

function sureOf(k) {
  const sure = state.panel.sure[k];
  return sure === null ? "unknown" : sure > 0.999 ? "over 99.9%" : `${(100 * sure).toFixed(1)}%`;
}

function sidesOf(k) {
  const ends = [data.left[k], data.right[k]];
  return state.panel.higher[k] === ends[1] ? ends.reverse() : ends;
}

function verdictOf(k) {
  const { flagged, differing, unknown, doubts } = state.panel;
  if (unknown.has(k) || doubts[k] === "no data") return `none: ${doubts[k]}`;
  const words = flagged.has(k) ? data.kind : differing.has(k) ? "differs, with no clear cliff" : `no clear ${data.kind}`;
  return doubts[k] ? `${words} (${doubts[k]})` : words;
}

const changeOf = (k) => data.changes[element("outcome").selectedIndex]?.[k] ?? "";

function describe({ area, border }) {
  const { areas, higher } = state.panel;
  if (area !== undefined) {
    if (!areas) return [data.names[area]];
    const value = areas.value[area] === null ? "unknown" : figure(areas.value[area]) + interval(areas, area);
    return [data.names[area], `${data.legend.label}: ${value}${areas.predicted.has(area) ? ", predicted without data" : ""}`];
  }
  if (border === undefined) return [];
  const [high, low] = sidesOf(border).map((k) => data.names[k]);
  const side = higher[border] < 0 ? "" : `, with ${high} the higher`;
  return [`${high} and ${low}`, `Gap: ${gapOf(border)}${side}`, `How sure: ${sureOf(border)}`, `Verdict: ${verdictOf(border)}`];
}

// The lines. A gap's size runs from 0 for none to 1 for the largest, and is the same in all periods.

const linear = (gap) => (data.isRatio ? Math.log(gap) : gap);
const gapAt = (size) => (data.isRatio ? Math.exp(size * state.largest) : size * state.largest);
const sizeOf = (k, panel = state.panel) => Math.min(1, linear(panel.gap[k] ?? Infinity) / state.largest);
const isFuzzy = () => element("fuzzy").checked;
const stepOf = (strength) => Math.ceil(STEPS * strength) / STEPS;
const inkOf = (strength) => `rgb(${isFuzzy() ? "0 110 110" : "17 17 17"} / ${Math.min(1, 0.1 + 1.3 * strength)})`;
const widthOf = (strength) => (0.5 + 4.5 * strength ** 1.5) * Math.min(1, (400 * map.zoom ** 2 / data.ids.length) ** 0.22);

function isShown(k, panel = state.panel) {
  const isLarge = element("least").value === "0" || sizeOf(k, panel) >= element("least").value / 100;
  return isLarge && (isFuzzy() || panel.flagged.has(k));
}

function largestGap(panels) {
  const isAny = panels.some((panel) => panel.flagged.size);
  const gaps = panels.flatMap((panel) => [...(isAny ? panel.flagged : everyBorder)].map((k) => panel.gap[k]));
  const sorted = Float64Array.from(gaps.filter((gap) => gap !== null)).sort();
  return linear(sorted[Math.ceil(0.99 * (sorted.length - 1))]) || 1; // the very largest would leave all others faint
}

function chooseLines() {
  const known = state.panel.sure.filter((sure) => sure !== null);
  state.sureRange = [known.reduce((a, b) => Math.min(a, b), 1), known.reduce((a, b) => Math.max(a, b), 0)];
  const [least, most] = state.sureRange;
  const strength = (k) => (isFuzzy() ? ((state.panel.sure[k] - least) / (most - least || 1)) ** 3 : sizeOf(k));
  const hasVerdict = (k) => state.panel.doubts[k] !== "no data" && state.panel.sure[k] !== null;
  state.drawn = new Map(everyBorder.filter((k) => isShown(k) && hasVerdict(k)).map((k) => [k, Math.max(stepOf(strength(k)), 1 / STEPS)]));
}

function paint() {
  if (!state.panel) return;
  const { areas, differing, unknown } = state.panel;
  data.ids.forEach((_, k) => map.fill(k, areas ? (data.legend.colours[areas.shade[k]] ?? "#d4d4d4") : "#f4f2ee"));
  areas?.predicted.forEach((k) => map.hatch(k));
  const inView = map.outlines.filter((_, k) => map.isInView[k]);
  if (inView.length < 4000) map.stroke(inView, "#9a9a9a", inView.length < 1000 ? 0.5 : 0.2);
  map.strokeBorders([...unknown], UNKNOWN, widthOf(0.25), [3, 3]);
  if (element("least").value === "0" && !isFuzzy()) map.strokeBorders([...differing], INK, widthOf(0.25), [0.1, 4]);
  const { area, border } = state.chosen;
  if (border !== undefined) map.strokeBorders([border], CHOSEN, 11);
  if (area !== undefined) map.stroke(map.outlines[area], CHOSEN, 6);
  for (let step = 1; step <= STEPS; step++) {
    const borders = [...state.drawn.keys()].filter((k) => state.drawn.get(k) === step / STEPS);
    map.strokeBorders(borders, inkOf(step / STEPS), widthOf(step / STEPS));
  }
  drawKey();
}

function drawKey() {
  const key = element("lines");
  const entry = (words, line) => {
    const item = add(key, "span");
    add(item, "i").style.borderTop = line;
    item.append(words);
  };
  key.replaceChildren();
  add(key, "span", !state.drawn.size ? "No lines to draw" : isFuzzy() ? "How sure:" : `Gap at a ${data.kind}:`);
  const [least, most] = state.sureRange;
  for (const strength of state.drawn.size ? [0.25, 0.5, 1] : []) {
    const words = isFuzzy() ? `${figure(100 * (least + (most - least) * Math.cbrt(strength)))}%` : inUnits(+gapAt(strength).toPrecision(data.isRatio && gapAt(1) < 1.5 ? 3 : 2));
    entry(words, `${Math.max(1, widthOf(strength))}px solid ${inkOf(strength)}`);
  }
  if (state.panel.differing.size) entry("Differs, with no clear cliff", `2px dotted ${INK}`);
  if (state.panel.unknown.size) entry("No verdict: the fit failed or did not converge", `2px dashed ${UNKNOWN}`);
  if (state.panel.areas?.predicted.size) add(key, "span", "Hatched areas have no data, so their figures are predictions.");
}

function showTip(found, event) {
  const tip = element("tip");
  tip.textContent = describe(found).join("\n");
  tip.hidden = !tip.textContent;
  if (tip.hidden) return;
  tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight)}px`;
}

// What is chosen: an area or a border.

function choose(found, { reveal = false } = {}) {
  state.chosen = found;
  update();
  if (!reveal) return;
  const boxes = (found.area === undefined ? sidesOf(found.border) : [found.area]).map((k) => data.boxes[k]);
  map.lookAt([0, 1, 2, 3].map((side) => Math[side < 2 ? "min" : "max"](...boxes.map((box) => box[side]))));
  for (const id of ["card", "map"]) element(id).scrollIntoView({ block: "nearest" });
}

function offer(parent, area) {
  add(parent, "button", data.names[area]).onclick = () => {
    choose({ area }, { reveal: true });
    element("card").querySelector("button").focus({ preventScroll: true });
  };
}

function drawCard() {
  const card = element("card");
  const { area, border } = state.chosen;
  card.replaceChildren();
  for (const line of describe(state.chosen)) add(card, "p", line);
  if (area !== undefined && !map.bordersOf[area].length) add(card, "p", "It has no neighbours, and so no borders.");
  if (border !== undefined && periods.length > 1) drawHistory(card, border);
  if (border !== undefined) sidesOf(border).forEach((end) => offer(card, end));
  if (card.children.length) add(card, "button", "Close").onclick = () => choose({});
}

// The gap in each period, with the side that is now the higher on top throughout.
function drawHistory(card, k) {
  const top = sidesOf(k)[0];
  const points = state.series.flatMap((panel, t) => {
    const values = [panel.low[k] ?? panel.gap[k], panel.gap[k], panel.high[k] ?? panel.gap[k]];
    const signed = values.map((gap) => linear(gap) * (panel.higher[k] === top ? 1 : -1));
    return values.includes(null) || !signed.every(Number.isFinite) ? [] : [{ t, signed }];
  });
  const all = points.flatMap(({ signed }) => signed);
  const [low, high] = [Math.min(0, ...all), Math.max(0, ...all)];
  const x = (t) => 80 + (290 * t) / (periods.length - 1);
  const y = (value) => 110 - (100 * (value - low)) / (high - low || 1);
  const told = state.series.map((panel) => `${panel.time}: ${gapOf(k, panel)}`).join("; ");
  add(card, "p", changeOf(k) ? `This gap clearly ${changeOf(k)}.` : "This gap shows no clear change.");
  const chart = add(card, "svg", "", { viewBox: "0 0 400 130", role: "img", "aria-label": told });
  add(chart, "path", "", { d: `M72 ${y(0)}H380`, stroke: "#9a9a9a" });
  for (const value of [0, ...[low, high].filter((end) => Math.abs(y(end) - y(0)) > 12)]) {
    const words = value ? (data.isRatio ? inUnits(Math.exp(value)) : figure(value)) : "no gap";
    add(chart, "text", words, { x: 68, y: y(value) + 4, "text-anchor": "end" });
  }
  periods.forEach((period, t) => {
    if (t % Math.ceil(periods.length / 5) === 0) add(chart, "text", period, { x: x(t), y: 127, "text-anchor": "middle" });
  });
  add(chart, "polyline", "", { points: points.map(({ t, signed }) => `${x(t)},${y(signed[1])}`), fill: "none", stroke: INK });
  for (const { t, signed } of points) {
    add(chart, "path", "", { d: `M${x(t)} ${y(signed[0])}V${y(signed[2])}`, stroke: "#777" });
    add(chart, "circle", "", { cx: x(t), cy: y(signed[1]), r: 3.5, fill: state.series[t] === state.panel ? CHOSEN : INK });
  }
}

// Finding a place, whatever its accents, stops and capitals.

const wordsIn = (text) =>
  text.normalize("NFD").toLowerCase().replace(/[\p{M}'\u2019]/gu, "").replace(/\bsaint\b/g, "st").match(/[\p{L}\p{N}]+/gu) ?? [];
const searchable = data.names.map((name, k) => wordsIn(`${name} ${data.ids[k]}`));

function matches() {
  const wanted = wordsIn(element("search").value);
  const score = (words) => wanted.reduce((sum, word) => sum + (words.includes(word) ? 2 : words.some((own) => own.startsWith(word)) ? 1 : -Infinity), 0);
  const scores = searchable.map(score);
  return wanted.length ? [...scores.keys()].filter((k) => scores[k] > 0).sort((a, b) => scores[b] - scores[a] || searchable[a].length - searchable[b].length) : [];
}

function drawMatches() {
  const [list, found] = [element("matches"), matches()];
  list.replaceChildren();
  found.slice(0, PAGE).forEach((area) => offer(list, area));
  if (found.length > PAGE) add(list, "span", `and ${count(found.length - PAGE)} more`);
  if (!found.length && element("search").value.trim()) add(list, "span", "No place on this map has that name.");
  return found;
}

// The table. Its rows are those of all periods together, so that they stay put while the period changes.

const mean = (values) => values.reduce((sum, value) => sum + (value ?? 0), 0) / values.length;
const overPeriods = (key) => (k) => mean(state.series.map((panel) => panel[key][k]));
const COLUMNS = [
  { heading: "Higher side", text: (k) => data.names[sidesOf(k)[0]] },
  { heading: "Lower side", text: (k) => data.names[sidesOf(k)[1]] },
  { heading: "Gap (interval)", text: (k) => gapOf(k), order: overPeriods("gap") },
  { heading: "How sure", text: sureOf, order: overPeriods("sure") },
  { heading: "Verdict", text: verdictOf },
  ...(data.changes.some((some) => Object.keys(some).length) ? [{ heading: "Over time", text: changeOf }] : []),
];

function tableRows() {
  const { area } = state.chosen;
  const rows = area === undefined ? everyBorder.filter((k) => changeOf(k) && element("least").value === "0" || state.series.some((panel) => isShown(k, panel))) : map.bordersOf[area];
  const { text, order = text } = COLUMNS[state.sort];
  const keyed = rows.map((k) => [order(k), k]);
  return keyed.sort(([a], [b]) => state.direction * ((a > b) - (a < b))).map(([, k]) => k);
}

function drawTable() {
  const { area, border } = state.chosen;
  const rows = tableRows();
  const listed = rows.slice(0, state.rows);
  const body = element("table").tBodies[0];
  const hadFocus = body.contains(document.activeElement);
  body.replaceChildren();
  for (const k of border === undefined || listed.includes(border) ? listed : [border, ...listed]) {
    const row = add(body, "tr", "", { tabindex: 0, "aria-current": k === border, "data-border": k });
    for (const { text } of COLUMNS) add(row, "td", text(k));
    row.onclick = () => choose({ border: k }, { reveal: true });
    onKey(row, "Enter", () => row.click());
    if (hadFocus && k === border) row.focus({ preventScroll: true });
  }
  const kinds = `${data.kind === "cliff" ? "Cliffs" : "Boundaries"}${periods.length > 1 ? " in any period" : ""}`;
  element("listed").textContent = area !== undefined ? `The borders of ${data.names[area]}` : isFuzzy() ? "All borders" : kinds;
  element("count").textContent = `${count(listed.length)} of ${count(rows.length)} are listed.`;
  if (periods.length > 1 && COLUMNS[state.sort].order) element("count").append(" They are sorted by the average over the periods.");
  element("more").hidden = rows.length <= state.rows;
  [...element("table").tHead.rows[0].cells].forEach((cell, k) =>
    cell.setAttribute("aria-sort", k !== state.sort ? "none" : state.direction > 0 ? "ascending" : "descending"),
  );
}

// Putting it together. The browser's history holds the controls, so that Back returns to them.

function update() {
  const first = element("outcome").selectedIndex * periods.length;
  if (state.series?.[0] !== data.panels[first]) {
    state.series = data.panels.slice(first, first + periods.length);
    state.largest = largestGap(state.series);
  }
  const panel = (state.panel = state.series[element("period").value]);
  const isForecast = panel.areas?.predicted.size === data.ids.length;
  element("time").textContent = panel.time === null ? "" : `${panel.time}${isForecast ? " (forecast)" : ""}`;
  element("period").setAttribute("aria-valuetext", element("time").textContent);
  element("heading").textContent = [outcomes.length > 1 && panel.outcome, element("time").textContent].filter(Boolean).join(", ");
  element("least-gap").textContent = element("least").value === "0" ? "any" : inUnits(gapAt(element("least").value / 100));
  element("finding").replaceChildren();
  for (const text of panel.finding) add(element("finding"), "p", text);
  if (element("least").value !== "0") add(element("finding"), "p", `Only gaps of at least ${element("least-gap").textContent} are shown below.`);
  element("tip").hidden = true;
  chooseLines();
  drawCard();
  drawTable();
  map.look(map.x, map.y, map.zoom);
  clearTimeout(state.saving); // browsers limit how often the history may change
  state.saving = setTimeout(remember, 0);
}

function remember() {
  const controls = Object.entries(CONTROLS).map(([id, key]) => element(id)[key]);
  history.replaceState({ controls, chosen: state.chosen, sort: state.sort, panels: data.panels.length, lines: data.lines.length }, "");
}

// An outcome without boundaries would have an empty map, so all its borders are shaded.
function startOutcome() {
  const first = element("outcome").selectedIndex * periods.length;
  element("fuzzy").checked = !data.panels.slice(first, first + periods.length).some(({ flagged }) => flagged.size);
  state.sort = isFuzzy() ? 3 : 2;
  state.direction = -1;
}

function restore() {
  const saved = history.state;
  if (saved?.panels !== data.panels.length || saved.lines !== data.lines.length) startOutcome();
  else {
    Object.entries(CONTROLS).forEach(([id, key], k) => (element(id)[key] = saved.controls[k]));
    Object.assign(state, { chosen: saved.chosen, sort: saved.sort });
  }
  drawMatches();
  update();
}

const map = new MapView(element("map"), data, { paint, point: showTip, choose, isDrawn: (k) => state.drawn.has(k) || state.panel.differing.has(k) });

if (data.legend) {
  element("scale-label").textContent = data.legend.label;
  element("bar").style.background = `linear-gradient(to right, ${data.legend.colours.join()})`;
  for (const tick of data.legend.ticks) add(element("ticks"), "span", figure(tick));
}
COLUMNS.forEach(({ heading, text, order }, k) => {
  add(add(element("table").tHead.rows[0], "th"), "button", heading).onclick = () => {
    state.direction = state.sort === k ? -state.direction : order || text === changeOf ? -1 : 1;
    state.sort = k;
    drawTable();
  };
});
for (const name of outcomes) add(element("outcome"), "option", name);
element("scale").hidden = !data.legend;
element("outcomes").hidden = outcomes.length < 2;
element("periods").hidden = periods.length < 2;
element("panels").hidden = data.panels.length < 2;
element("period").max = periods.length - 1;
element("period").oninput = element("least").oninput = element("fuzzy").onchange = update;
element("outcome").onchange = () => {
  startOutcome();
  update();
};
element("search").oninput = () => {
  const found = drawMatches();
  if (found.length === 1) map.lookAt(data.boxes[found[0]]);
  choose(found.length === 1 ? { area: found[0] } : {});
};
onKey(element("search"), "Enter", () => element("matches").querySelector("button")?.click());
element("more").onclick = () => {
  state.rows += 4 * PAGE;
  drawTable();
};
element("zoom-in").onclick = () => map.zoomBy(2);
element("zoom-out").onclick = () => map.zoomBy(0.5);
element("zoom-all").onclick = () => map.lookAtAll();
onKey(document, "Escape", () => choose({}));
onpageshow = restore;
restore();
