// The controls, what they show, and the address that keeps them.

const element = (id) => document.getElementById(id);
const CHOICES = ["quantity", "across", "second"];
const BOXES = ["as-lines", "log-across", "log-second", "log-value", "own-scale"];
const place = {}; // an index along each dimension
let zoom = null; // the ends of both ranges, once the user has set them
let turn = 0; // counts the changes of axes and scales, each of which needs a new figure

function currentView() {
  const [name, across, second] = CHOICES.map((id) => element(id).value);
  const [asLines, logAcross, logSecond, logValue, ownScale] = BOXES.map((id) => element(id).checked);
  const dims = [across, second].filter(Boolean).map(dimOf), quantity = store.quantities[name];
  const isLines = !second || asLines || dims.includes("case");
  return { name, quantity, across, second, dims, isLines, logAcross, logSecond, logValue, ownScale, place, zoom, turn };
}

function showShares(quantity, at) {
  const shares = sharesAt(quantity, at), isKnown = shares.every(([, share]) => share >= 0);
  const rows = shares.map(([input, share]) => {
    const label = document.createElement("label"), text = document.createElement("span");
    text.textContent = setting([input], at) + (isKnown ? `: ${Math.round(100 * share)} %` : "");
    label.append(text, isKnown ? Object.assign(document.createElement("meter"), { value: share }) : "");
    return label;
  });
  const heading = isKnown ? "Each uncertain input's share of the variance:" : "Too many draws were lost to give these inputs' shares of the variance:";
  element("shares").replaceChildren(...(rows.length ? [heading, ...rows] : []));
}

function describe(at = place) {
  const { quantity } = currentView();
  element("readout").textContent = inWords(quantity, at);
  element("key").textContent = drawSketch(element("sketch"), quantity, at);
  showShares(quantity, at);
}

function listDoubts(view) {
  const counts = new Map(), { quantity } = view;
  if (!isAllOk(quantity)) {
    walk(view.dims.filter((dim) => statusOf(quantity).dims.includes(dim)), place, (at) => {
      if (!isOk(quantity, at)) counts.set(verdictAt(quantity, at), 1 + (counts.get(verdictAt(quantity, at)) ?? 0));
    });
  }
  const rows = [...counts].slice(0, 5).map(([verdict, count]) => `${count} × ${verdict}`);
  for (const [name, isLog] of [[view.across, view.logAcross], [view.second, view.logSecond && !view.isLines]]) {
    if (name && isLog && axes.get(name).values.some((x) => x <= 0)) rows.push(`The log scale leaves out ${nameOf(name)} ≤ 0.`);
  }
  element("doubts").textContent = rows.join("\n");
}

// Sliders go by their values, so that an address still holds for a finer grid.
function addressOfView() {
  const address = new URLSearchParams(CHOICES.map((id) => [id, element(id).value]));
  address.set("on", BOXES.filter((id) => element(id).checked).join(" "));
  for (const dim of Object.keys(place)) address.set(dim, typedAt(dim, place));
  if (zoom) address.set("zoom", zoom.map((x) => shown(x, "", 8)).join(" "));
  return `#${address}`;
}

// Browsers refuse more than about ten changes of the address in a second.
let addressTimer = null;
function keepAddress() {
  if (addressTimer || location.hash === addressOfView()) return;
  history.replaceState(null, "", addressOfView());
  addressTimer = setTimeout(() => {
    addressTimer = null;
    keepAddress();
  }, 120);
}

function showPlace() {
  for (const slider of element("sliders").querySelectorAll("input")) {
    slider.value = place[slider.name];
    const label = slider.name === "case" ? [...axes.keys()].find((name) => axes.get(name).isText && dimOf(name) === "case") : null;
    const text = setting([slider.name, label].filter(Boolean), place);
    slider.previousSibling.textContent = text;
    slider.setAttribute("aria-valuetext", text);
  }
  describe();
  keepAddress();
}

const POINTER = {
  hover: (at) => describe(at ?? place),
  click(at) {
    if (at) return moveTo({ ...at });
    element("readout").textContent = "No value here: this lies outside the shape, or beyond the points of the sweep.";
  },
  zoom(ends) {
    zoom = ends;
    keepAddress();
  },
};

function refresh() {
  const view = currentView();
  showPlace();
  listDoubts(view);
  document.body.classList.toggle("one-value", !view.across);
  element("own-scale").parentElement.hidden = view.isLines && !isPoreMap(view, shapeAt(view.quantity, place));
  redraw(element("plot"), view, POINTER);
}

function moveTo(at) {
  const view = currentView(), inPlot = view.isLines ? view.dims.slice(0, 1) : view.dims;
  const isSameSlice = Object.keys(at).every((dim) => at[dim] === place[dim] || inPlot.includes(dim));
  Object.assign(place, at);
  if (!isSameSlice) return refresh();
  showPlace();
  moveMarker(place);
}

function offer(id, options) {
  element(id).replaceChildren(...options.map(([value, text]) => new Option(shortened(text, 90), value)));
}

// Leaves the present choice if the wanted one is not on offer.
function pick(id, wanted) {
  if ([...element(id).options].some((option) => option.value === wanted)) element(id).value = wanted;
}

function addSlider(dim) {
  const label = document.createElement("label"), slider = document.createElement("input");
  Object.assign(slider, { type: "range", name: dim, max: sizeOf(dim) - 1 });
  slider.setAttribute("aria-label", optionOf(dim)[1]);
  slider.oninput = () => moveTo({ [dim]: slider.valueAsNumber });
  label.append(document.createElement("span"), slider);
  element("sliders").append(label);
}

// A linear scale fails once half of the values share a fifth of it.
function needsLog({ values, faintest, isLinear }) {
  if (isLinear) return false;
  const stride = 1 + 2 * (values.length >> 14);
  const some = values.filter((value, i) => i % stride === 0 && Number.isFinite(value)).sort();
  const [least, middle, most] = [some[0], some[some.length >> 1], some.at(-1)];
  return (least > 1e-12 * most || faintest && !currentView().isLines) && most > 30 * least && middle < most / 5;
}

// Each of these three sets the later controls to what suits the choice, or to what is wanted.
function chooseSecond() {
  const { quantity, across, second } = currentView();
  element("log-second").checked = Boolean(second && axes.get(second).log);
  element("log-second").disabled = !second || !ruler(second, true).isLog;
  const isOnShape = String([across, second]) === String(quantity.map);
  element("as-lines").checked = Boolean(second) && !isOnShape && (sizeOf(second) < 5 || across === "t" || second === "exit");
  element("log-value").checked = needsLog(quantity);
}

const byLength = (a, b) => sizeOf(dimOf(b)) - sizeOf(dimOf(a));
const optionOf = (name) => [name, axes.get(name).name === axes.get(name).label ? nameOf(name) : `${nameOf(name)}: ${axes.get(name).label}`];

function chooseAcross(second) {
  const { quantity, across } = currentView();
  const others = quantity.dims.filter((dim) => dim !== dimOf(across || dim)).sort(byLength);
  offer("second", [...others.map(optionOf), ["", "none"]]);
  if (across === "theta") pick("second", quantity.axes[0]);
  if (across === "x") pick("second", others.includes("z") ? "z" : "y");
  for (const pair of [quantity.map, quantity.opening]) {
    if (across === pair?.[0]) pick("second", pair[1]);
  }
  pick("second", second);
  element("log-across").disabled = !across || !ruler(across, true).isLog;
  element("log-across").checked = Boolean(across && axes.get(across).log);
  chooseSecond();
}

function chooseQuantity(across, second) {
  const quantity = store.quantities[element("quantity").value], { names } = quantity;
  const rank = (name) => 2 * (name === "t" || ["theta", "x"].includes(name) && dimOf(name) === name && sizeOf(name) > 4) - (name === "case" || axes.get(name).isText === true);
  const varying = names.filter((name) => quantity.dims.includes(dimOf(name))).sort((a, b) => rank(b) - rank(a) || byLength(a, b));
  offer("across", varying.map(optionOf));
  for (const wanted of [quantity.opening[0], across]) pick("across", wanted);
  element("second").replaceChildren();
  element("sliders").replaceChildren();
  quantity.dims.filter((dim) => sizeOf(dim) > 1).forEach(addSlider);
  element("fixed").textContent = `Fixed: ${setting(names.filter((name) => !dimOf(name)), place)}`;
  chooseAcross(second);
}

// Other axes or scales make the old zoom meaningless.
const afresh = (choose) => () => {
  choose();
  zoom = null;
  turn++;
  refresh();
};

function offerMap(quantity) {
  const button = document.createElement("button");
  button.textContent = `Map of the ${quantity.map[1] ? "shape" : "pores"}: ${quantity.label}`;
  button.onclick = afresh(() => {
    pick("quantity", quantity.name);
    chooseQuantity(...quantity.map);
  });
  element("maps").append(button);
}

// The middle of the grid, or the optimum; failing that, the nearest point that has a value.
function moveToOpening(quantity) {
  for (const [name, axis] of axes) {
    if (axis.dims[0] === name) place[name] = axis.isText || name === "exit" ? 0 : axis.values.length >> 1;
  }
  if (store.searches.length) moveToResult(store.searches[0], place);
  if (isOk(quantity, place)) return;
  const { dims } = statusOf(quantity), middle = { ...place };
  let least = Infinity;
  walk(dims, middle, (at) => {
    const distance = dims.reduce((sum, dim) => sum + Math.abs(at[dim] - middle[dim]) / sizeOf(dim), 0);
    if (distance >= least || !isOk(quantity, at)) return;
    least = distance;
    Object.assign(place, at);
  });
}

function openAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  for (const wanted of [store.opening, address.get("quantity")]) pick("quantity", wanted);
  moveToOpening(store.quantities[element("quantity").value]);
  for (const dim of Object.keys(place).filter((each) => address.has(each))) {
    const { isText, values } = axes.get(dim), wanted = isText ? address.get(dim) : Number(address.get(dim));
    if (values.includes(wanted)) place[dim] = values.indexOf(wanted);
    else if (Number.isFinite(wanted)) place[dim] = nearest(values, wanted);
  }
  chooseQuantity(address.get("across"), address.get("second"));
  if (address.has("on")) {
    for (const id of BOXES) element(id).checked = !element(id).disabled && address.get("on").split(" ").includes(id);
  }
  const ends = address.get("zoom")?.split(" ").map(Number);
  zoom = ends?.length === 4 && ends.every(Number.isFinite) ? ends : null;
  turn++;
  refresh();
}

function download() {
  const view = currentView(), link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(["\ufeff", sliceAsCsv(view)], { type: "text/csv" }));
  link.download = `${view.name}.csv`;
  link.click();
}

// A browser scrolls to the focus only if it is off the screen, and not if it is covered.
function uncover({ target }) {
  const pinned = element("view");
  if (getComputedStyle(pinned).position !== "sticky" || pinned.contains(target)) return;
  requestAnimationFrame(() => {
    const covered = pinned.getBoundingClientRect().bottom - (target.closest("label") ?? target).getBoundingClientRect().top;
    if (covered > 0) scrollBy(0, -covered - 8);
  });
}

for (const id of ["thinned", "workflow", "citation"]) element(id).textContent = store[id];
offer("quantity", Object.values(store.quantities).map(({ name, label }) => [name, label]));
Object.values(store.quantities).filter((each) => each.map).forEach(offerMap);
element("quantity").onchange = afresh(chooseQuantity);
element("across").onchange = afresh(chooseAcross);
element("second").onchange = afresh(chooseSecond);
for (const id of BOXES) element(id).onchange = id === "own-scale" ? refresh : afresh(() => {});
element("download").onclick = download;
element("plot").onpointerleave = (event) => event.pointerType === "touch" || describe();
addEventListener("focusin", uncover);
addEventListener("hashchange", openAddress);
openAddress();
