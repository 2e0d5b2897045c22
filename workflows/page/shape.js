// A cell's walls and exits, in the solver's units.

export function shapeAt(place) {
  const kind = store.shapes[typedAt("geometry", place)];
  if (!kind || verdictAt(place).startsWith("invalid")) return null;
  const get = (name, otherwise) =>
    kind.axes.includes(name) ? scaled(name, typedAt(name, place), place) : otherwise;
  const phi = get("phi", Math.PI), exits = [];
  for (let j = 1, tag = ""; j === 1 || axes.has(`at${tag}`); tag = `_${++j}`) {
    const leaky = kind.axes.includes(`kappa${tag}`) && typedAt(`kappa${tag}`, place) < Infinity;
    exits.push({ at: get(`at${tag}`, phi), eps: get(`eps${tag}`, get(`width${tag}`)), leaky });
  }
  const held = kind.axes.includes("lid") && typedAt("lid", place) === "no_slip";
  return {
    round: kind.round,
    wall: kind.round ? 1 : get("depth", 2 * Math.PI),
    far: get("r_c", 0),
    farReacts: held || get("kappa_far", 0) > 0,
    phi,
    exits,
  };
}

export const toPlane = (shape, r, theta) =>
  shape.round ? [r * Math.cos(theta), r * Math.sin(theta)] : [theta, r];

export function strokes(shape) {
  const { wall, far, phi } = shape, lines = [];
  const add = (colour, width, points) => lines.push({ colour, width, points });
  const arc = (r, from, to) =>
    Array.from({ length: 121 }, (_, i) => toPlane(shape, r, from + (to - from) * i / 120));
  add("black", 1, arc(wall, 0, 2 * phi));
  if (far || !shape.round) {
    add(shape.farReacts ? "#B040D0" : "black", shape.farReacts ? 2.5 : 1, arc(far, 0, 2 * phi));
  }
  if (phi < Math.PI || !shape.round) {
    for (const side of [0, 2 * phi]) add("black", 1, [far, wall].map((r) => toPlane(shape, r, side)));
  }
  for (const { at, eps, leaky } of shape.exits) {
    add(leaky ? "#F28E00" : "#E8002D", 5, arc(wall, at - eps, at + eps));
  }
  return lines;
}

export function bounds(lines) {
  const points = lines.flatMap((line) => line.points);
  const [xs, ys] = [0, 1].map((i) => points.map((point) => point[i]));
  return [[Math.min(...xs), Math.max(...xs)], [Math.min(...ys), Math.max(...ys)]];
}

export function startRadius(shape, name, value, place) {
  return name === "r" ? scaled(name, value, place) : shape.far + value * (shape.wall - shape.far);
}

export function drawSketch(svg, quantity, place) {
  svg.replaceChildren();
  const shape = shapeAt(place);
  if (!shape) return;
  const lines = strokes(shape), [[left, right], [low, high]] = bounds(lines);
  if (quantity.axes.includes("theta")) {
    const radial = quantity.axes[0], r = startRadius(shape, radial, typedAt(radial, place), place);
    const start = toPlane(shape, r, scaled("theta", typedAt("theta", place), place));
    lines.push({ colour: "#0072B2", width: 8, points: [start, start] });
  }
  const pad = 0.05 * Math.max(right - left, high - low);
  const box = [left - pad, -high - pad, right - left + 2 * pad, high - low + 2 * pad];
  svg.setAttribute("viewBox", box.join(" "));
  for (const { colour, width, points } of lines) {
    const line = document.createElementNS(svg.namespaceURI, "polyline");
    line.setAttribute("points", points.map(([x, y]) => `${x},${-y}`).join(" "));
    line.setAttribute("stroke", colour);
    line.setAttribute("stroke-width", width);
    svg.append(line);
  }
}
