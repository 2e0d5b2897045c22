// The controls, and what they show.

const element = (id) => document.getElementById(id);
const place = {};
for (const [name, axis] of axes) {
  if (axis.dims[0] === name) place[name] = axis.isText ? 0 : axis.values.length >> 1;
}
for (const { dims, places } of store.overlays.slice(0, 1)) {
  for (const [axis, found] of Object.entries(places)) {
    const best = found[offset(dims, place)];
    if (Number.isFinite(best)) place[axis] = nearest(axes.get(axis).values, best);
  }
}
let mounted = null, drawing = Promise.resolve(), wanted = 0, moveMarker = () => {};

function currentView() {
  const [name, across, second] = ["quantity", "across", "second"].map((id) => element(id).value);
  const boxes = ["as-lines", "log-across", "log-second", "log-value"];
  const [asLines, logAcross, logSecond, logValue] = boxes.map((id) => element(id).checked);
  const dims = [across, second].filter(Boolean).map(dimOf), quantity = store.quantities[name];
  return { name, quantity, across, second, dims, asLines, logAcross, logSecond, logValue, place };
}

function describe(view, at) {
  element("readout").textContent = inWords(view, at);
  drawSketch(element("sketch"), view.quantity, at);
}

function listDoubts(view) {
  const counts = new Map();
  if (store.cells.verdicts.length > 1) {
    walk(view.dims.filter((dim) => store.cells.dims.includes(dim)), place, (at) => {
      if (verdictAt(at) !== "ok") counts.set(verdictAt(at), 1 + (counts.get(verdictAt(at)) ?? 0));
    });
  }
  const rows = [...counts].slice(0, 5).map(([verdict, count]) => `${count} × ${verdict}`);
  for (const [name, isLog] of [[view.across, view.logAcross], [view.second, view.logSecond && !view.asLines]]) {
    if (name && isLog && axes.get(name).values.some((x) => x <= 0)) rows.push(`The log scale leaves out ${nameOf(name)} ≤ 0.`);
  }
  element("doubts").textContent = rows.join("\n");
}

// A ring on the sliders' point. Returns the function that moves it there.
function addMarker(figure, spot) {
  const source = new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
  const ring = { x: { field: "x" }, y: { field: "y" }, source, size: 15, fill_color: null };
  figure.scatter({ ...ring, line_color: "white", line_width: 5 });
  figure.scatter({ ...ring, line_color: "#E8002D", line_width: 2.5, legend_label: "sliders" });
  return () => {
    const [x, y] = spot(place), isDrawn = Number.isFinite(x) && Number.isFinite(y);
    source.data = isDrawn ? { x: [x], y: [y] } : { x: [], y: [] };
  };
}

function moveLegendBelow(figure) {
  const legend = figure.center.find((each) => each instanceof Bokeh.Legend);
  const longest = Math.max(...legend.items.map((item) => item.label.value.length));
  const ncols = Math.max(1, Math.floor((element("plot").clientWidth - 90) / (40 + 6 * longest)));
  const spacing = { padding: 0, margin: 2, spacing: 4, label_standoff: 2, glyph_height: 16, label_height: 16 };
  legend.setv({ ...spacing, ncols: Math.min(ncols, legend.items.length), location: "top_left", visible: true });
  legend.setv({ label_text_font_size: "11px", border_line_color: null });
  figure.center = figure.center.filter((each) => each !== legend);
  figure.add_layout(legend, "below");
}

async function draw() {
  const view = currentView(), shape = shapeAt(place);
  listDoubts(view);
  mounted?.remove();
  mounted = null;
  element("plot").hidden = !view.across;
  if (view.across) {
    const asLines = !view.second || view.asLines || view.dims.includes("case");
    const drawArea = isMap(view, shape) ? domainMap : heatMap;
    const drawPlain = asLines ? lines : drawArea;
    const { figure, locate, spot } = (isPoreMap(view, shape) ? poreMap : drawPlain)(view, shape);
    const execute = (event) => describe(view, locate(event.x, event.y) ?? place);
    const js_event_callbacks = { mousemove: [{ execute }], tap: [{ execute }] };
    figure.setv({ js_event_callbacks }, { silent: true });
    moveMarker = addMarker(figure, spot);
    moveMarker();
    moveLegendBelow(figure);
    mounted = await Bokeh.Plotting.show(figure, element("plot"));
  }
  document.body.dataset.drawn = performance.now();
}

// A slider asks for drawings faster than they finish, and only the last one counts.
function refresh() {
  const turn = ++wanted;
  describe(currentView(), place);
  drawing = drawing.then(() => turn === wanted && draw());
}

function offer(id, options) {
  element(id).replaceChildren(...options.map(([value, text]) => new Option(text, value)));
}

function addSlider(dim) {
  const label = document.createElement("label"), text = document.createElement("span");
  const slider = Object.assign(document.createElement("input"), { type: "range", name: dim });
  Object.assign(slider, { max: sizeOf(dim) - 1, value: place[dim] });
  text.textContent = setting([dim], place);
  slider.oninput = () => {
    place[dim] = slider.valueAsNumber;
    text.textContent = setting([dim], place);
    if (!currentView().dims.includes(dim)) return refresh();
    describe(currentView(), place);
    moveMarker();
  };
  label.append(text, slider);
  element("sliders").append(label);
}

function chooseSecond() {
  const { quantity, across, second } = currentView();
  element("log-second").checked = Boolean(second && axes.get(second).log);
  element("log-second").disabled = !second || !ruler(second, true).isLog;
  element("as-lines").checked = Boolean(second) && (sizeOf(second) < 5 || across === "t" || second === "exit");
  // A linear scale fails once half of the values share a fifth of it.
  const stride = 1 + 2 * (quantity.values.length >> 14);
  const some = quantity.values.filter((value, i) => i % stride === 0 && Number.isFinite(value)).sort();
  const [least, middle, most] = [some[0], some[some.length >> 1], some.at(-1)];
  element("log-value").checked = least > 1e-12 * most && most > 30 * least && middle < most / 5;
  refresh();
}

const byLength = (a, b) => sizeOf(dimOf(b)) - sizeOf(dimOf(a));
const optionOf = (name) => [name, nameOf(name) === axes.get(name).label ? nameOf(name) : `${nameOf(name)}: ${axes.get(name).label}`];

function chooseAcross() {
  const { quantity, across } = currentView();
  const others = quantity.dims.filter((dim) => dim !== dimOf(across || dim)).sort(byLength);
  offer("second", [...others.map(optionOf), ["", "none"]]);
  if (across === "theta" && others.includes(quantity.axes[0])) element("second").value = quantity.axes[0];
  const upwards = ["z", "y"].find((name) => others.includes(name));
  if (across === "x" && upwards) element("second").value = upwards;
  if (across === "exit" && store.sketches.pores.maps.length) element("second").value = "";
  if (across === quantity.opening[0] && quantity.opening[1]) element("second").value = quantity.opening[1];
  element("log-across").disabled = !across || !ruler(across, true).isLog;
  element("log-across").checked = Boolean(across && axes.get(across).log);
  chooseSecond();
}

function chooseQuantity() {
  const quantity = store.quantities[element("quantity").value], names = namesOf(quantity);
  const rank = (name) => 2 * (name === "t" || ["theta", "x"].includes(name) && dimOf(name) === name && sizeOf(name) > 4) - (name === "case" || axes.get(name).isText === true);
  const varying = names.filter((name) => dimOf(name)).sort((a, b) => rank(b) - rank(a) || byLength(a, b));
  offer("across", varying.map(optionOf));
  if (varying.includes(quantity.opening[0])) element("across").value = quantity.opening[0];
  element("second").replaceChildren();
  element("sliders").replaceChildren();
  quantity.dims.forEach(addSlider);
  element("fixed").textContent = `Fixed: ${setting(names.filter((name) => !dimOf(name)), place)}`;
  chooseAcross();
}

for (const id of ["title", "thinned", "workflow", "citation"]) element(id).textContent = store[id];
document.title = element("title").textContent ||= "Exit times";
offer("quantity", Object.entries(store.quantities).map(([name, quantity]) => [name, quantity.label]));
element("quantity").value = store.opening;
element("quantity").onchange = chooseQuantity;
element("across").onchange = chooseAcross;
element("second").onchange = chooseSecond;
for (const box of document.querySelectorAll("[type=checkbox]")) box.onchange = refresh;
element("download").onclick = () => {
  const { name, dims } = currentView(), link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", sliceAsCsv(name, dims, place)], { type: "text/csv" }));
  link.download = `${name}.csv`;
  link.click();
};
chooseQuantity();
