// The one figure on the page. Bokeh never frees a figure that it has shown, so a slider does not
// replace it: it only gets the data of the new slice.

let onScreen = null; // its layout in words, its figure and Bokeh's view of that
let slice = null; // locate and spot, for the present slice
let drawing = Promise.resolve(), latest = 0;

// A ring on the sliders' point.
function addMarker(figure) {
  const source = new Bokeh.ColumnDataSource({ data: { x: [], y: [] } });
  const ring = { x: { field: "x" }, y: { field: "y" }, source, size: 15, fill_color: null };
  figure.scatter({ ...ring, line_color: "white", line_width: 5 });
  figure.scatter({ ...ring, line_color: "#E8002D", line_width: 2.5, legend_label: "sliders" });
}

export function moveMarker(place) {
  if (!onScreen) return;
  const [x, y] = slice.spot(place), isDrawn = Number.isFinite(x) && Number.isFinite(y);
  onScreen.figure.renderers.at(-1).data_source.data = isDrawn ? { x: [x], y: [y] } : { x: [], y: [] };
}

function addLegendBelow(figure, width) {
  const legend = figure.center.find((each) => each instanceof Bokeh.Legend);
  for (const item of legend.items.slice(0, -1)) item.visible = item.renderers[0].data_source.get_length() > 0;
  const items = legend.items.filter((item) => item.visible);
  const longest = Math.max(...items.map((item) => item.label.value.length));
  const ncols = Math.max(1, Math.floor((width - 90) / (40 + 6 * longest)));
  const spacing = { padding: 0, margin: 2, spacing: 4, label_standoff: 2, glyph_height: 16, label_height: 16 };
  legend.setv({ ...spacing, ncols: Math.min(ncols, items.length), location: "top_left", visible: true });
  legend.setv({ label_text_font_size: "11px", border_line_color: null });
  figure.center = figure.center.filter((each) => each !== legend);
  figure.add_layout(legend, "below");
}

const legendOf = (figure) => figure.below.at(-1);

function copyData(from, to) {
  from.renderers.slice(0, -2).forEach(({ data_source, glyph }, i) => {
    to.renderers[i].data_source.data = data_source.data;
    if (glyph instanceof Bokeh.Line) to.renderers[i].glyph.line_width = glyph.line_width;
  });
  legendOf(from).items.forEach(({ label, visible }, i) => legendOf(to).items[i].setv({ label, visible }));
  legendOf(to).ncols = legendOf(from).ncols;
  from.right.forEach(({ color_mapper: { low, high } }, i) => to.right[i].color_mapper.setv({ low, high }));
}

function listen(figure, box, pointer) {
  const located = ({ x, y }) => slice.locate(x, y, figure);
  const handlers = {
    mousemove: (event) => box.matches(":hover") && pointer.hover(located(event)),
    tap: (event) => pointer.click(located(event)),
    rangesupdate: ({ x0, x1, y0, y1 }) => pointer.zoom([x0, x1, y0, y1]),
    reset: () => pointer.zoom(null),
  };
  const callbacks = Object.entries(handlers).map(([name, execute]) => [name, [{ execute }]]);
  figure.setv({ js_event_callbacks: Object.fromEntries(callbacks) }, { silent: true });
}

// After the first drawing, so that the reset tool still returns to the whole.
function zoomTo(figure, ends) {
  [figure.x_range, figure.y_range].forEach((range, i) => {
    range.have_updated_interactively = true;
    range.setv({ start: ends[2 * i], end: ends[2 * i + 1] });
  });
}

function remove() {
  if (!onScreen) return;
  const { figure, mounted } = onScreen;
  onScreen = null;
  for (const canvas of [mounted.canvas_view.primary, mounted.canvas_view.overlays]) canvas.resize(1, 1);
  Bokeh.documents.splice(Bokeh.documents.indexOf(figure.document), 1);
  mounted.remove();
}

async function drawSlice(box, view, pointer) {
  const shape = shapeAt(view.quantity, view.place);
  const drawArea = isMap(view, shape) ? domainMap : heatMap;
  const drawPlain = view.isLines ? lines : drawArea;
  const drawer = isPoreMap(view, shape) ? poreMap : drawPlain;
  const { figure, ...lookups } = drawer(view, shape);
  addMarker(figure);
  addLegendBelow(figure, box.clientWidth);
  const parts = [figure.renderers.length, legendOf(figure).items.length, figure.yaxes[0].axis_label, figure.y_range.flipped];
  const layout = String([view.turn, drawer.name, ...parts]);
  slice = lookups;
  if (layout === onScreen?.layout) return copyData(figure, onScreen.figure);
  remove();
  listen(figure, box, pointer);
  const mounted = await Bokeh.Plotting.show(figure, box);
  onScreen = { layout, figure, mounted };
  if (view.zoom) zoomTo(figure, view.zoom);
}

async function draw(box, view, pointer) {
  box.hidden = !view.across;
  if (view.across) await drawSlice(box, view, pointer);
  else remove();
  moveMarker(view.place);
  await new Promise(requestAnimationFrame);
  document.body.dataset.drawn = performance.now();
}

// A slider asks for drawings faster than they finish, and only the last one counts.
export function redraw(box, view, pointer) {
  const request = ++latest;
  drawing = drawing.then(() => request === latest && draw(box, view, pointer)).catch(reportError);
}
