"use strict";
const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
function unpack(text, Kind) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Kind(bytes.buffer);
}
const points = unpack(data.points, Float32Array), starts = unpack(data.starts, Uint32Array);
const widths = unpack(data.widths, Uint8Array), unit = unpack(data.unit, Uint16Array);
const sites = unpack(data.surveys, Float32Array);
const values = data.values.map(([label, text]) => [label, unpack(text, Float32Array)]);
const canvas = element("map"), pen = canvas.getContext("2d");
const view = { scale: 1, whole: 1, x: 0, y: 0 };
let strokes = [], chosen = -1, grabbed = null, waiting = false;

function trace(path, reach) {
  for (let i = starts[reach]; i < starts[reach + 1]; i++) {
    path[i === starts[reach] ? "moveTo" : "lineTo"](points[2 * i], points[2 * i + 1]);
  }
  return path;
}

// One path for each colour and width, the widest last.
function recolour() {
  const density = values[element("open").checked ? 1 : 0][1], paths = new Map();
  data.ids.forEach((_, reach) => {
    const key = 100 * widths[reach] + data.legend.breaks.filter((limit) => density[reach] >= limit).length;
    if (!paths.has(key)) paths.set(key, new Path2D());
    trace(paths.get(key), reach);
  });
  strokes = [...paths].sort((a, b) => a[0] - b[0]);
  redraw();
}

function draw() {
  const ratio = devicePixelRatio, growth = Math.min(3, (view.scale / view.whole) ** 0.35);
  canvas.width = canvas.clientWidth * ratio;
  canvas.height = canvas.clientHeight * ratio;
  pen.setTransform(view.scale * ratio, 0, 0, view.scale * ratio, view.x * ratio, view.y * ratio);
  const stroke = (path, colour, pixels) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: pixels / view.scale });
    pen.stroke(path);
  };
  for (const [key, path] of strokes) stroke(path, data.legend.colours[key % 100], (growth * Math.floor(key / 100)) / 10);
  if (chosen >= 0) stroke(trace(new Path2D(), chosen), "#d95f02", 6);
  const side = (2 * growth) / view.scale;
  for (let i = 0; element("sites").checked && i < sites.length; i += 2) {
    pen.fillRect(sites[i] - side / 2, sites[i + 1] - side / 2, side, side);
  }
  waiting = false;
}

function redraw() {
  if (!waiting) requestAnimationFrame(draw);
  waiting = true;
}

function showAll() {
  const [width, height] = data.size;
  view.scale = view.whole = 0.94 * Math.min(canvas.clientWidth / width, canvas.clientHeight / height);
  view.x = (canvas.clientWidth - width * view.scale) / 2;
  view.y = (canvas.clientHeight - height * view.scale) / 2;
  redraw();
}

function zoom(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
  Object.assign(view, { scale: view.scale * factor, x: x - (x - view.x) * factor, y: y - (y - view.y) * factor });
  redraw();
}

function choose(pixelX, pixelY) {
  const x = (pixelX - view.x) / view.scale, y = (pixelY - view.y) / view.scale;
  let nearest = Infinity;
  data.ids.forEach((_, reach) => {
    for (let i = 2 * starts[reach]; i < 2 * starts[reach + 1] - 2; i += 2) {
      const dx = points[i + 2] - points[i], dy = points[i + 3] - points[i + 1], ex = x - points[i], ey = y - points[i + 1];
      const along = Math.max(0, Math.min(1, (ex * dx + ey * dy) / (dx * dx + dy * dy) || 0));
      const distance = Math.hypot(ex - along * dx, ey - along * dy);
      if (distance < nearest) [nearest, chosen] = [distance, reach];
    }
  });
  const text = (value) => (isNaN(value) ? "–" : value.toLocaleString("en", { maximumSignificantDigits: 3 }));
  const rows = [["Reach", data.ids[chosen]], ["Unit", data.units[unit[chosen]]]];
  element("reach").replaceChildren();
  for (const cells of rows.concat(values.map(([label, column]) => [label, text(column[chosen])]))) {
    const row = element("reach").insertRow();
    for (const cell of cells) row.insertCell().textContent = cell;
  }
  redraw();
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
  if (grabbed && !grabbed.moved) choose(event.offsetX, event.offsetY);
  grabbed = null;
};
element("in").onclick = () => zoom(2);
element("out").onclick = () => zoom(0.5);
element("all").onclick = window.onresize = showAll;
element("open").onchange = recolour;
element("sites").onchange = redraw;
showAll();
recolour();
