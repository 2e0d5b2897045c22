// Lines, heat maps and maps. Each gives a Bokeh figure; locate(x, y, the figure on the screen), the
// place under a point; and its inverse, spot(place). A figure has the same renderers for every
// slice, even if some are empty, so that a slider only has to replace their data.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"];
const PIXELS = 640, MOST_MARKS = 5000;
// Bokeh would read text between dollar signs as mathematics.
const plain = (text) => text.replaceAll("$", "$\u200b");
const titleOf = (described) => plain(withUnit(shortened(described.label, 72), described.unit));

// Cases with the same label stand in a row, around that label's place.
function sideBySide(values, names) {
  const groups = new Map(names.map((name, index) => [name, { index, size: 0, seen: 0 }]));
  for (const value of values) groups.get(value).size++;
  return Array.from(values, (value) => {
    const group = groups.get(value);
    return group.index + 0.6 * ((group.seen++ + 0.5) / group.size - 0.5);
  });
}

// Where an axis's values are drawn. Text, and a list that holds infinity, go at 0, 1, 2, ...
// A logarithmic axis has no place for those that are not positive.
export function ruler(name, log) {
  const axis = axes.get(name), named = axis.isText || axis.values.includes(Infinity);
  const isLog = log && !named && axis.values.some((x) => x > 0);
  const names = named ? [...new Set(axis.values)] : [];
  const places = named ? sideBySide(axis.values, names) : Array.from(axis.values, (x) => isLog && x <= 0 ? NaN : x);
  const warp = isLog ? Math.log : (x) => x, unwarp = isLog ? Math.exp : (x) => x;
  return { name, dim: dimOf(name), axis, named, names, places, isLog, warp, unwarp };
}

function frame(across, up, options = {}) {
  const figure = Bokeh.Plotting.figure({
    tools: "box_zoom,pan,reset,save",
    active_drag: null, // so that a finger scrolls the page
    sizing_mode: "stretch_both",
    toolbar_location: "above",
    x_axis_type: across.isLog ? "log" : "linear",
    y_axis_type: up.isLog ? "log" : "linear",
    x_axis_label: titleOf(across.axis),
    y_axis_label: titleOf(up.axis),
    ...options,
  });
  figure.toolbar.logo = null;
  for (const [side, rule] of [[figure.xaxes[0], across], [figure.yaxes[0], up]]) {
    side.axis_label_text_font_style = "normal";
    if (!rule.named) continue;
    const last = rule.names.length - 1, step = Math.ceil(rule.names.length / 12);
    const ticks = [...rule.names.keys()].filter((i) => (last - i) % step === 0);
    side.ticker = new Bokeh.FixedTicker({ ticks });
    side.major_label_overrides = new Map(ticks.map((i) => [i, plain(shortened(shown(rule.names[i]), 21))]));
    const letters = [...side.major_label_overrides.values()].join("").length;
    if (rule === across && letters > 60) side.major_label_orientation = Math.PI / 4;
  }
  return figure;
}

function mark(figure, points, style) {
  const placed = points.filter((point) => point.every(Number.isFinite));
  const step = Math.ceil(placed.length / MOST_MARKS), some = placed.filter((_, i) => i % step === 0);
  figure.scatter(some.map((p) => p[0]), some.map((p) => p[1]), style);
}

// The optima and found values that lie in this slice.
function overlay(figure, view, rulers, drawsValue) {
  for (const search of view.quantity.table === "values" ? store.searches : []) {
    const { table: label, of, places, target } = search, { dims } = statusOf(search);
    const searched = Object.keys(places), drawn = rulers.map((rule) => rule.name), points = [];
    const fits = searched.every((axis) => drawn.includes(axis) && !axes.get(axis).values.includes(Infinity));
    if (!fits || drawsValue && (of !== view.name || !(drawn[0] in places))) continue;
    walk(view.dims.filter((dim) => dims.includes(dim)), view.place, (at) => {
      const [x, y] = rulers.map((r) => r.name in places ? entryAt(label, places[r.name], at) : r.places[at[r.dim]]);
      const isOffScale = rulers.some((rule, side) => rule.isLog && [x, y][side] <= 0);
      if (isOk(search, at) && !isOffScale) points.push([x, drawsValue ? target ?? entryAt(label, `${of}_opt`, at) : y]);
    });
    const style = { marker: label === "found" ? "diamond" : "circle", size: points.length > 30 ? 5 : 10, line_width: 0.6 };
    mark(figure, points, { ...style, fill_color: "white", line_color: "black", legend_label: of === view.name ? label : `${label} (${of})` });
  }
}

const CROSS = { marker: "x", size: 8, color: "red", line_width: 1.5, legend_label: "not ok" };

function drawBand(figure, quantity, across, place, colour, joined) {
  const rows = [];
  walk([across.dim], place, (at) => rows.push([across.places[at[across.dim]], partAt(quantity, "low", at), partAt(quantity, "high", at)]));
  const [x, y1, y2] = [0, 1, 2].map((i) => rows.filter((row) => row.every(Number.isFinite)).map((row) => row[i]));
  if (joined) figure.varea(x, y1, y2, { fill_color: colour, fill_alpha: 0.2 });
  else figure.segment(x, y1, x, y2, { line_color: colour });
}

// Evenly spread, and always with the slider's.
function lineIndices(count, own) {
  const drawn = Math.min(count, COLOURS.length);
  const indices = Array.from({ length: drawn }, (_, k) => Math.round(k * (count - 1) / Math.max(drawn - 1, 1)));
  indices[nearest(indices, own)] = own;
  return indices;
}

// Points with no value stand on the frame's lower edge, whatever the scale.
function markBlanks(figure, xs) {
  figure.y_range.renderers = [...figure.renderers];
  figure.setv({ extra_y_ranges: { edge: new Bokeh.Range1d({ start: 0, end: 1 }) }, extra_y_scales: { edge: new Bokeh.LinearScale() } });
  mark(figure, xs.map((x) => [x, 0.02]), { ...CROSS, color: "#666", y_range_name: "edge", legend_label: "no value: click for the reason" });
}

export function lines(view) {
  const { quantity, place, second } = view, across = ruler(view.across, view.logAcross);
  const figure = frame(across, { axis: quantity, isLog: view.logValue });
  const curves = [], flagged = [], blank = [], warp = view.logValue ? Math.log : (y) => y;
  (second ? lineIndices(sizeOf(second), place[second]) : [0]).forEach((index, k) => {
    const at = { ...place }, ys = [], style = { color: COLOURS[k] };
    if (second) at[second] = index;
    if (second) style.legend_label = plain(setting([second], at));
    walk([across.dim], at, (point) => {
      const x = across.places[point[across.dim]], y = valueAt(quantity, point);
      ys.push(view.logValue && y <= 0 ? NaN : y);
      if (Number.isNaN(y)) blank.push(x);
      else if (!isOk(quantity, point)) flagged.push([x, y]);
    });
    const joined = across.dim !== "case" && !across.axis.isText;
    if (quantity.hasSpread) drawBand(figure, quantity, across, at, COLOURS[k], joined);
    if (joined) figure.line(Array.from(across.places), ys, { ...style, line_width: index === place[second] ? 3 : 1.5 });
    if (!joined || ys.length < 40) mark(figure, ys.map((y, i) => [across.places[i], y]), { ...style, size: 6 });
    curves.push({ at, ys });
  });
  mark(figure, flagged, CROSS);
  const target = store.searches.find((each) => each.of === view.name && each.target !== null)?.target;
  if (target !== undefined) figure.add_layout(new Bokeh.Span({ location: target, dimension: "width", line_dash: "dashed" }));
  overlay(figure, view, second ? [across, ruler(second, false)] : [across], true);
  markBlanks(figure, blank);
  const locate = (x, y, { x_range: xs, y_range: ys }) => {
    const toward = across.warp;
    const wide = toward(xs.end) - toward(xs.start), tall = warp(ys.end) - warp(ys.start);
    let best = null, gap = Infinity;
    for (const curve of curves) {
      curve.ys.forEach((value, i) => {
        const rise = warp(Number.isFinite(value) ? value : ys.start) - warp(y) || 0;
        const distance = ((toward(across.places[i]) - toward(x)) / wide) ** 2 + (rise / tall || 0) ** 2;
        if (distance < gap) [best, gap] = [{ ...curve.at, [across.dim]: i }, distance];
      });
    }
    return best;
  };
  return { figure, locate, spot: (at) => [across.places[at[across.dim]], valueAt(quantity, at)] };
}

function extremes(values, isLog) {
  let least = Infinity, most = -Infinity;
  for (const value of values) {
    if (!Number.isFinite(value) || isLog && value <= 0) continue;
    least = Math.min(least, value), most = Math.max(most, value);
  }
  return [least, most];
}

// The scale spans all slices, so that a colour keeps its meaning while a slider moves.
function addColourBar(figure, view, drawn) {
  const [lowest, most] = extremes(view.ownScale ? drawn : view.quantity.values, view.logValue);
  const least = Math.max(lowest, view.logValue ? most * (view.quantity.faintest ?? 0) : lowest);
  const Mapper = view.logValue ? Bokeh.LogColorMapper : Bokeh.LinearColorMapper;
  // A constant gets some room around it, or the bar would have no numbers.
  const room = most - least > 1e-7 * Math.abs(most) ? 0 : 0.01 * Math.abs(most) || 1;
  const span = least <= most ? { low: least - room, high: most + room } : { low: 1, high: 2 };
  const palette = Bokeh.Palettes.Viridis.Viridis256;
  const color_mapper = new Mapper({ palette, nan_color: "rgba(0,0,0,0)", ...span });
  const bar = { color_mapper, title: titleOf(view.quantity), title_text_font_style: "normal", width: 14 };
  figure.add_layout(new Bokeh.ColorBar(bar), "right");
  return color_mapper;
}

// One image for any grid: each pixel takes the value that locate finds under it.
function paint(figure, view, locate, [across, up], [[left, right], [low, high]]) {
  const pixels = new Float64Array(PIXELS * PIXELS).fill(NaN);
  const centres = (rule, a, b) =>
    Array.from({ length: PIXELS }, (_, i) => rule.unwarp(a + (b - a) * (i + 0.5) / PIXELS));
  const xs = centres(across, left, right);
  centres(up, low, high).forEach((y, row) => {
    xs.forEach((x, column) => {
      const at = locate(x, y), value = at ? valueAt(view.quantity, at) : NaN;
      if (!Number.isFinite(value) || view.logValue && value <= 0 && !view.quantity.faintest) return;
      pixels[row * PIXELS + column] = view.logValue ? Math.max(value, 1e-300) : value;
    });
  });
  const color_mapper = addColourBar(figure, view, pixels);
  const image = Bokeh.require("core/util/ndarray").ndarray(pixels, { dtype: "float64", shape: [PIXELS, PIXELS] });
  const [x, y] = [across.unwarp(left), up.unwarp(low)];
  const size = { dw: [across.unwarp(right) - x], dh: [up.unwarp(high) - y] };
  figure.image({ image: [image], x: [x], y: [y], ...size, color_mapper });
}

export function heatMap(view) {
  const rulers = [ruler(view.across, view.logAcross), ruler(view.second, view.logSecond)];
  const [across, up] = rulers, skipped = rulers.map((rule) => rule.places.findIndex(Number.isFinite));
  const warped = rulers.map((rule, i) => rule.places.slice(skipped[i]).map((x) => rule.warp(x)));
  const box = warped.map((w) =>
    w.length > 1 ? [1.5 * w[0] - w[1] / 2, 1.5 * w.at(-1) - w.at(-2) / 2] : [w[0] - 1, w[0] + 1]
  );
  const [x_range, y_range] = box.map((ends, i) => ends.map((x) => rulers[i].unwarp(x)));
  const figure = frame(across, up, { x_range, y_range }), at = { ...view.place }, doubtful = [];
  const locate = (x, y) => {
    at[across.dim] = skipped[0] + nearest(warped[0], across.warp(x));
    at[up.dim] = skipped[1] + nearest(warped[1], up.warp(y));
    return at;
  };
  paint(figure, view, locate, rulers, box);
  if (!isAllOk(view.quantity)) {
    walk(view.dims, view.place, (point) => {
      if (!isOk(view.quantity, point)) doubtful.push(rulers.map((r) => r.places[point[r.dim]]));
    });
  }
  mark(figure, doubtful, CROSS);
  overlay(figure, view, rulers, false);
  return { figure, locate, spot: (point) => rulers.map((rule) => rule.places[point[rule.dim]]) };
}

// Where to read along `exit` for a start's mirror image about θ = φ; null if nowhere.
function mirroredExit({ quantity, place }, { evenExits }, own) {
  if (!evenExits) return null;
  const exit = quantity.axes.includes("exit") ? typedAt("exit", place) : 0;
  const image = exit < 2 || exit > evenExits ? exit : evenExits + 2 - exit;
  if (image === exit) return own;
  const index = quantity.dims.includes("exit") ? axes.get("exit").values.indexOf(image) : -1;
  return index < 0 ? null : { exit: index };
}

function polarLocator(view, shape) {
  const { place } = view, radial = view.quantity.axes[0], at = { ...place };
  const radii = axes.get(radial).values.map((x) => startRadius(shape, radial, x, place));
  const sign = Math.sign(radii.at(-1) - radii[0]), ascending = radii.map((r) => sign * r);
  const own = "exit" in place ? { exit: place.exit } : {}, mirror = mirroredExit(view, shape, own);
  const angles = axes.get("theta").values.map((x) => scaled("theta", x, place));
  return (x, y) => {
    const [r, angle] = fromPlane(shape, x, y);
    const direct = [angle, angle - 2 * Math.PI].find((each) => covers(angles, each));
    const image = 2 * shape.phi - angle;
    const theta = direct ?? (mirror && covers(angles, image) ? image : undefined);
    Object.assign(at, direct === undefined ? mirror : own);
    const inside = (r - shape.far) * (r - shape.wall) <= 0 && angle >= 0 && angle <= 2 * shape.phi;
    if (theta === undefined || !inside || !covers(ascending, sign * r)) return null;
    at[radial] = nearest(ascending, sign * r), at.theta = nearest(angles, theta);
    return at;
  };
}

const covers = (values, x) => x >= values[0] && x <= values.at(-1);
const planeOf = (shape) => ["x", shape.isAxial ? "z" : "y"];

function planeLocator(view, shape) {
  const at = { ...view.place };
  const names = planeOf(shape);
  const [xs, ys] = names.map((name) => axes.get(name).values.map((x) => scaled(name, x, view.place)));
  return (x, y) => {
    const across = shape.isAxial && !shape.pores && !shape.view && !covers(xs, x) ? -x : x;
    if (!covers(xs, across) || !covers(ys, y)) return null;
    at[names[0]] = nearest(xs, across);
    at[names[1]] = nearest(ys, y);
    return at;
  };
}

// Whether the view's two axes are the starts in the plane in which the shape is drawn.
export function isMap(view, shape) {
  if (!shape || shape.far === shape.wall || !view.quantity.axes.length) return false;
  if (view.dims.includes("theta")) return view.dims.includes(view.quantity.axes[0]);
  const isOffAxis = shape.isAxial && axes.has("y") && typedAt("y", view.place) !== 0;
  return !isOffAxis && planeOf(shape).every((name) => view.dims.includes(name));
}

export function domainMap(view, shape) {
  const length = axes.has("length") ? typedAt("length", view.place) : 1;
  const locator = view.dims.includes("theta") ? polarLocator(view, shape) : planeLocator(view, shape);
  const locate = (x, y) => locator(x / length, y / length);
  const sides = planeOf(shape).map((label) => ({ axis: { label, unit: axes.get("length")?.unit }, unwarp: (x) => x }));
  const figure = frame(...sides, { match_aspect: true }), outline = shape.lines;
  figure.y_range.flipped = shape.isImage;
  paint(figure, view, locate, sides, bounds(outline).map((ends) => ends.map((x) => x * length)));
  const [xs, ys] = [0, 1].map((i) => outline.map(({ points }) => points.map((point) => point[i] * length)));
  const source = new Bokeh.ColumnDataSource({ data: { xs, ys, colour: outline.map((line) => line.colour), width: outline.map((line) => line.width) } });
  const [line_color, line_width] = [{ field: "colour" }, { field: "width" }];
  figure.multi_line({ xs: { field: "xs" }, ys: { field: "ys" }, source, line_color, line_width, line_cap: "round" });
  const spot = (at) => {
    const [x, y] = startInPlane(shape, view.quantity, at);
    const side = view.dims.includes("x") && shape.isAxial && !shape.view && typedAt("x", at) < 0 ? -1 : 1;
    return [side * x * length, y * length];
  };
  return { figure, locate, spot };
}

// A quantity of each exit, on the map of a sphere's pores. The nearest layout would not do.
export const isPoreMap = (view, shape) => view.across === "exit" && !view.second && shape?.pores && shape.isExact;

export function poreMap(view, shape) {
  const drawn = [];
  walk(["exit"], view.place, (at) => {
    const pore = shape.pores[typedAt("exit", at) - 1], value = valueAt(view.quantity, at);
    if (pore && Number.isFinite(value)) drawn.push({ ...pore, value, exit: at.exit });
  });
  const side = { axis: { label: "", unit: "" } };
  const figure = frame(side, side, { match_aspect: true });
  for (const each of [...figure.xaxes, ...figure.yaxes, ...figure.center]) each.visible = false;
  for (const { colour, points } of graticule()) figure.line(points.map((p) => p[0]), points.map((p) => p[1]), { color: colour });
  const column = (name) => drawn.map((pore) => pore[name]);
  const transform = addColourBar(figure, view, column("value"));
  const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(["x", "y", "radius", "value"].map((n) => [n, column(n)])) });
  const fields = Object.fromEntries(["x", "y", "radius"].map((field) => [field, { field }]));
  figure.circle({ ...fields, source, fill_color: { field: "value", transform }, line_color: null });
  const locate = (x, y) => {
    const gap = (pore) => Math.hypot(pore.x - x, pore.y - y);
    return drawn.length ? { ...view.place, exit: drawn.reduce((a, b) => gap(b) < gap(a) ? b : a).exit } : null;
  };
  const spot = (at) => {
    const pore = drawn.find((each) => each.exit === at.exit);
    return [pore?.x, pore?.y];
  };
  return { figure, locate, spot };
}
