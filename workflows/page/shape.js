// A cell's boundary, and its coordinates r and θ, in the solver's units.

const MOST_DOTS = 5000, MOST_NUMBERED = 16, START_COLOUR = "#0072B2";

export function nearest(ascending, x) {
  let low = 0;
  let high = ascending.length - 1;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (2 * x > ascending[middle] + ascending[middle + 1]) low = middle + 1;
    else high = middle;
  }
  return low;
}

function lineNumbered(number) {
  const { kinds, exits, ends, points, looks } = store.sketches;
  const pairs = [];
  for (let i = ends[number - 1] ?? 0; i < ends[number]; i += 2) pairs.push([points[i], points[i + 1]]);
  return { ...looks[kinds[number]], exit: exits[number], points: pairs };
}

// On the map of the sphere, in the order of their exits; null for a shape with no such map.
function poresNumbered(number) {
  const flat = store.sketches.pores.maps[number];
  if (!flat) return null;
  return Array.from({ length: flat.length / 3 }, (_, i) => ({ x: flat[3 * i], y: flat[3 * i + 1], radius: flat[3 * i + 2] }));
}

export const graticule = () => store.sketches.pores.graticule.map((points) => ({ colour: "#ccc", width: 1, points }));

function poreSketch(pores) {
  const colour = store.sketches.looks.EXIT.colour;
  const dots = pores.map(({ x, y, radius }, i) => ({ colour, exit: i + 1, width: 90 * radius, points: [[x, y], [x, y]] }));
  return [...graticule(), ...(pores.length > MOST_DOTS ? [] : dots)];
}

// A body with no axis, as it is seen along y.
function bodySketch({ edges, pores }) {
  const rows = (flat, width) => Array.from({ length: flat.length / width }, (_, i) => [...flat.slice(width * i, width * (i + 1))]);
  const { WALL, EXIT } = store.sketches.looks;
  const walls = edges.map((flat) => ({ ...WALL, points: rows(flat, 2) }));
  const size = Math.max(...bounds(walls).map(([low, high]) => high - low));
  const least = pores.length > 60 ? 1 : 4;
  const dots = rows(pores, 3).map(([x, z, radius]) => ({ colour: EXIT.colour, width: Math.max(least, Math.min(30, 180 * radius / size)), points: [[x, z], [x, z]] }));
  return [...walls, ...dots];
}

function sketchNumbered(sketch, place) {
  const { lines, pores, views, systems } = store.sketches;
  const own = { lines: lines[sketch].map(lineNumbered), pores: poresNumbered(pores.numbers[sketch]), view: views[sketch] };
  return own.lines.length ? { ...own, ...systems[typedAt("geometry", place)] } : null;
}

// The shape at a search's result, or else the grid's nearest.
function shapeFound(quantity, place) {
  const { firstOptimum } = store.sketches, at = { ...place };
  if (quantity.table === "optimum" && firstOptimum !== null) {
    const shape = sketchNumbered(firstOptimum + offset(quantity.dims, place), place);
    return shape && { ...shape, isExact: true };
  }
  if (!moveToResult(store.searches.find((each) => each.table === quantity.table), at)) return null;
  const shape = shapeAt({ table: "values" }, at);
  return shape && { ...shape, isExact: false };
}

// Moves a place to the grid's values that are nearest to a search's result, if it has one.
export function moveToResult({ table, places }, place) {
  const found = Object.entries(places).map(([axis, column]) => [axis, entryAt(table, column, place)]);
  if (!found.every(([, x]) => Number.isFinite(x))) return false;
  for (const [axis, x] of found) place[axis] = nearest(axes.get(axis).values, x);
  return true;
}

// Of a large grid only some points are sketched, and the nearest stands in.
export function shapeAt(quantity, place) {
  if (quantity.table !== "values") return shapeFound(quantity, place);
  const { dims, drawn, wall, far, phi } = store.sketches;
  const picks = dims.map((dim, i) => nearest(drawn[i], place[dim]));
  const inexact = dims.filter((dim, i) => drawn[i][picks[i]] !== place[dim]);
  const sketch = picks.reduce((index, pick, i) => index * drawn[i].length + pick, 0);
  const shape = sketchNumbered(sketch, place), isInvalid = entryAt("values", "status", place) === "invalid";
  if (!shape || inexact.some((dim) => isInvalid || ["case", "outline", "body"].includes(dim))) return null;
  const cell = offset(dims, place);
  return {
    ...shape,
    isExact: !inexact.length,
    // A stand-in may have a symmetry that this point lacks.
    evenExits: inexact.some((dim) => dim === "pores" || dim.startsWith("trap_")) ? 0 : store.sketches.mirrors[sketch],
    wall: wall[cell],
    far: far[cell],
    phi: phi[cell],
  };
}

export function toPlane(shape, r, theta) {
  if (!shape.isRound) return [theta, r];
  const [along, across] = [r * Math.cos(theta), r * Math.sin(theta)];
  return shape.isAxial ? [across, along] : [along, across];
}

export function fromPlane(shape, x, y) {
  if (!shape.isRound) return [y, x];
  const angle = shape.isAxial ? Math.atan2(x, y) : Math.atan2(y, x);
  return [Math.hypot(x, y), (angle + 2 * Math.PI) % (2 * Math.PI)];
}

export function bounds(lines) {
  const points = lines.flatMap((line) => line.points);
  const extreme = (pick, i) => points.reduce((best, point) => pick(best, point[i]), points[0][i]);
  return [0, 1].map((i) => [extreme(Math.min, i), extreme(Math.max, i)]);
}

export function startRadius(shape, name, value, place) {
  return name === "r" ? scaled(name, value, place) : shape.far + value * (shape.wall - shape.far);
}

export function startInPlane(shape, quantity, place) {
  if (quantity.axes.includes("x")) {
    const [x, y, z] = ["x", "y", "z"].map((name) => axes.has(name) ? scaled(name, typedAt(name, place), place) : 0);
    return shape.isAxial ? [shape.view ? x : Math.hypot(x, y), z] : [x, y];
  }
  if (!quantity.axes.includes("theta")) return null;
  const radial = quantity.axes[0];
  const r = startRadius(shape, radial, typedAt(radial, place), place);
  return toPlane(shape, r, scaled("theta", typedAt("theta", place), place));
}

// Where each exit's number goes: within a trap, or else a step outwards from the exit's middle.
function numbersOf(lines, centre, step) {
  const longest = new Map();
  for (const line of lines.filter((each) => each.exit)) {
    const [[left, right], [low, high]] = bounds([line]), size = Math.hypot(right - left, high - low);
    if (!(longest.get(line.exit)?.size >= size)) longest.set(line.exit, { ...line, size });
  }
  if (longest.size < 2 || longest.size > MOST_NUMBERED) return [];
  return [...longest.values()].map(({ exit, points, size }) => {
    const middle = bounds([{ points }]).map(([a, b]) => (a + b) / 2);
    const isLoop = Math.hypot(...points[0].map((x, i) => x - points.at(-1)[i])) < 1e-3 * size;
    if (isLoop && size > 2.5 * step) return { exit, at: middle };
    const from = isLoop || points.length < 3 ? middle : points[points.length >> 1];
    const outwards = from.map((x, i) => x - centre[i]), distance = Math.hypot(...outwards);
    const reach = step + (isLoop ? size / 3 : 0);
    return { exit, at: from.map((x, i) => x + reach * (distance ? outwards[i] / distance : i)) };
  });
}

function keyTo(quantity, shape, lines) {
  const colours = new Set(lines.map((line) => line.colour));
  const walls = Object.values(store.sketches.looks).filter((look) => colours.has(look.colour)).map((look) => look.key);
  const seen = shape.view ? "The body is seen along y." : shape.pores ? "This is a map of the whole sphere." : shape.isAxial ? "The 3D shape is cut through its axis." : "";
  const standIn = shape.isExact ? "" : "This is the nearest shape that the page has a sketch of.";
  return [...walls, colours.has(START_COLOUR) ? `Blue dot: the ${quantity.name === "concentration" ? "point" : "start"}.` : "", seen, standIn].filter(Boolean).join(" ");
}

// Returns its key.
export function drawSketch(svg, quantity, place) {
  svg.replaceChildren();
  const shape = shapeAt(quantity, place);
  if (!shape) return "";
  const lines = shape.view ? bodySketch(shape.view) : shape.pores ? poreSketch(shape.pores) : [...shape.lines];
  const [[left, right], [low, high]] = bounds(lines);
  const start = (shape.view || !shape.pores) && startInPlane(shape, quantity, place);
  if (start) lines.push({ colour: START_COLOUR, width: 8, points: [start, start] });
  const size = Math.max((right - left) / 1.7, high - low);
  const numbers = numbersOf(lines, [(left + right) / 2, (low + high) / 2], 0.09 * size);
  const pad = (numbers.length ? 0.16 : 0.05) * size;
  const down = shape.isImage ? 1 : -1;
  const box = [left - pad, Math.min(down * low, down * high) - pad, right - left + 2 * pad, high - low + 2 * pad];
  svg.setAttribute("viewBox", box.join(" "));
  for (const { colour, width, points } of lines) {
    const line = document.createElementNS(svg.namespaceURI, "polyline");
    line.setAttribute("points", points.map(([x, y]) => `${x},${down * y}`).join(" "));
    line.setAttribute("stroke", colour);
    line.setAttribute("stroke-width", width);
    svg.append(line);
  }
  for (const { exit, at } of numbers) {
    const text = document.createElementNS(svg.namespaceURI, "text");
    // Browsers do not draw type that is a fraction of a unit high, so it is scaled down.
    text.setAttribute("transform", `translate(${at[0]} ${down * at[1]}) scale(${size / 130})`);
    text.textContent = exit;
    svg.append(text);
  }
  return keyTo(quantity, shape, lines);
}
