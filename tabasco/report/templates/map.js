"use strict";
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
function unpack(text, Kind) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Kind(bytes.buffer);
}
const named = ({ names, size, places }) => ({ names, places: unpack(places, size === 2 ? Uint16Array : Uint32Array) });
const nameOf = (column, row) => column.names[column.places[row]];
const points = unpack(data.points, Float32Array), starts = unpack(data.starts, Uint32Array);
const widths = unpack(data.widths, Uint8Array), sites = unpack(data.surveys, Float32Array);
const units = named(data.units), rivers = named(data.rivers);
const values = Object.fromEntries(Object.entries(data.values).map(([name, text]) => [name, unpack(text, Float32Array)]));
const canvas = element("map"), pen = canvas.getContext("2d");
const view = { scale: 1, whole: 1, x: 0, y: 0, width: 0 };
const numbers = new Intl.NumberFormat(document.documentElement.lang, { maximumSignificantDigits: 3 });
const UNKNOWN = 99, UNKNOWN_COLOUR = "#c8c8c8", MARK_COLOUR = "#ff3b30";
let strokes = [], coloured = null, chosen = -1, marked = null, pin = null, grabbed = null, waiting = false;

const isOtherYear = () => Number(element("year").value) !== data.year;
const isDoubt = () => element("shown").value === "doubt";
const legend = () => data.legends[isDoubt() ? "doubt" : "density"];

// By reach: the values that the colours stand for.
function shownValues() {
  if (isDoubt()) return values.density_upper.map((upper, reach) => Math.sqrt(upper / values.density_lower[reach]));
  if (!isOtherYear()) return values[element("shown").value];
  const [steps, least] = data.code, codes = unpack(data.years[element("year").value], Uint16Array);
  const density = (code, reach) => (isNaN(values.density_100m2[reach]) ? NaN : code && Math.exp(code / steps + least));
  return Float32Array.from(codes, density);
}

function trace(path, reach) {
  for (let i = starts[reach]; i < starts[reach + 1]; i++) {
    path[i === starts[reach] ? "moveTo" : "lineTo"](points[2 * i], points[2 * i + 1]);
  }
  return path;
}

// One path for each colour and width, the widest last.
function recolour() {
  const { breaks } = legend(), paths = new Map(), isOfInterval = /doubt|lower|upper/.test(element("shown").value);
  coloured = shownValues();
  coloured.forEach((value, reach) => {
    const colour = isOfInterval && isNaN(value) ? UNKNOWN : breaks.filter((limit) => value >= limit).length;
    const key = 100 * widths[reach] + colour;
    if (!paths.has(key)) paths.set(key, new Path2D());
    trace(paths.get(key), reach);
  });
  strokes = [...paths].sort((a, b) => a[0] - b[0]);
  writeLegend(strokes.some(([key]) => key % 100 === UNKNOWN));
  describe();
  redraw();
}

function writeLegend(hasUnknown) {
  const { title, colours, labels } = legend(), box = element("legend");
  const entries = colours.map((colour, k) => [colour, labels[k]]).reverse();
  if (hasUnknown) entries.push([`repeating-linear-gradient(90deg, ${UNKNOWN_COLOUR} 0 3px, white 0 6px)`, box.dataset.unknown]);
  box.replaceChildren(Object.assign(document.createElement("b"), { textContent: `${title}, ${element("year").value}` }));
  for (const [background, label] of entries) {
    const swatch = document.createElement("i");
    swatch.style.background = background;
    box.append(document.createElement("br"), swatch, label);
  }
}

function rings(places, pixels) {
  const path = new Path2D(), radius = pixels / view.scale;
  for (let i = 0; i < places.length; i += 2) {
    path.moveTo(places[i] + radius, places[i + 1]);
    path.arc(places[i], places[i + 1], radius, 0, 2 * Math.PI);
  }
  return path;
}

// Sites and marks go first, so that the rivers lie on top of them.
function draw() {
  const ratio = devicePixelRatio, growth = Math.min(3, (view.scale / view.whole) ** 0.35);
  canvas.width = canvas.clientWidth * ratio;
  canvas.height = canvas.clientHeight * ratio;
  pen.setTransform(view.scale * ratio, 0, 0, view.scale * ratio, view.x * ratio, view.y * ratio);
  const stroke = (path, colour, pixels, dashes = []) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: pixels / view.scale });
    pen.setLineDash(dashes.map((length) => length / view.scale));
    pen.stroke(path);
  };
  if (element("sites").checked) stroke(rings(sites, growth * (sites.length > 4000 ? 1.8 : 3)), "#222", sites.length > 4000 ? 0.7 : 1.2);
  if (marked) stroke(marked, MARK_COLOUR, 5 + 4 * growth);
  for (const [key, path] of strokes) {
    const pixels = (growth * Math.floor(key / 100)) / 10;
    if (key % 100 === UNKNOWN) stroke(path, UNKNOWN_COLOUR, pixels, [3, 3]);
    else stroke(path, legend().colours[key % 100], pixels);
  }
  if (pin) stroke(rings(pin, 11), "#000", 2.5);
  drawScale();
  waiting = false;
}

// The longest of 1, 2 or 5 times a power of ten that fits in 130 pixels. A network is always in metres, in a projection that is nearly true.
function drawScale() {
  const most = 130 / view.scale, power = 10 ** Math.floor(Math.log10(most));
  const metres = power * [5, 2, 1].find((step) => step * power <= most);
  element("scale").style.width = `${metres * view.scale}px`;
  element("scale").textContent = metres < 1000 ? `${numbers.format(metres)} m` : `${numbers.format(metres / 1000)} km`;
}

function redraw() {
  if (!waiting) requestAnimationFrame(draw);
  waiting = true;
}

function show(left, top, right, bottom, share) {
  view.scale = share * Math.min(canvas.clientWidth / (right - left), canvas.clientHeight / (bottom - top));
  view.x = (canvas.clientWidth - (left + right) * view.scale) / 2;
  view.y = (canvas.clientHeight - (top + bottom) * view.scale) / 2;
  redraw();
}

function showAll() {
  show(0, 0, ...data.size, 0.94);
  Object.assign(view, { whole: view.scale, width: canvas.clientWidth });
}

function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  Object.assign(view, { scale: view.scale * factor, x: x - (x - view.x) * factor, y: y - (y - view.y) * factor });
  redraw();
}

function nearestReach(x, y) {
  let nearest = Infinity, found = -1;
  data.ids.forEach((_, reach) => {
    for (let i = 2 * starts[reach]; i < 2 * starts[reach + 1] - 2; i += 2) {
      const dx = points[i + 2] - points[i], dy = points[i + 3] - points[i + 1], ex = x - points[i], ey = y - points[i + 1];
      const along = Math.max(0, Math.min(1, (ex * dx + ey * dy) / (dx * dx + dy * dy) || 0));
      const distance = Math.hypot(ex - along * dx, ey - along * dy);
      if (distance < nearest) [nearest, found] = [distance, reach];
    }
  });
  return found;
}

// Marks some reaches, and gives the values of the first.
function choose(reaches, place = null) {
  [chosen, pin] = [reaches.length ? reaches[0] : -1, place];
  marked = reaches.reduce((path, reach) => trace(path, reach), new Path2D());
  element("reach").replaceChildren();
  describe();
  redraw();
}

function describe() {
  if (chosen < 0) return;
  const text = (value) => (isNaN(value) ? "–" : numbers.format(value));
  const columns = isOtherYear() ? { density_100m2: coloured, sea_distance_km: values.sea_distance_km } : values;
  const cells = { reach_id: data.ids[chosen], river_name: nameOf(rivers, chosen), unit: nameOf(units, chosen) };
  for (const name of data.order) if (name in columns) cells[name] = text(columns[name][chosen]);
  element("reach").replaceChildren();
  for (const [name, value] of Object.entries(cells).filter(([, value]) => value)) {
    const row = element("reach").insertRow();
    for (const cell of [data.labels[name], value]) row.insertCell().textContent = cell;
  }
}

canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, event.offsetX, event.offsetY);
}, { passive: false });
canvas.onpointerdown = (event) => {
  grabbed = { x: event.offsetX, y: event.offsetY, from: { ...view }, moved: false };
  canvas.setPointerCapture(event.pointerId);
};
canvas.onpointermove = (event) => {
  if (!grabbed) return;
  const dx = event.offsetX - grabbed.x, dy = event.offsetY - grabbed.y;
  grabbed.moved ||= Math.hypot(dx, dy) > 4;
  if (grabbed.moved) Object.assign(view, { x: grabbed.from.x + dx, y: grabbed.from.y + dy });
  redraw();
};
canvas.onpointerup = (event) => {
  if (grabbed && !grabbed.moved) choose([nearestReach((event.offsetX - view.x) / view.scale, (event.offsetY - view.y) / view.scale)]);
  grabbed = null;
};
element("in").onclick = () => zoom(2);
element("out").onclick = () => zoom(0.5);
element("all").onclick = showAll;
window.onresize = () => (canvas.clientWidth === view.width ? redraw() : showAll()); // a phone's keyboard changes only the height
element("sites").onchange = redraw;
// Other years have only the density, so each of these two lists may reset the other.
element("year").onchange = () => {
  if (isOtherYear()) element("shown").value = "density_100m2";
  recolour();
};
element("shown").onchange = () => {
  if (element("shown").value !== "density_100m2") element("year").value = data.year;
  recolour();
};
showAll();
recolour();
