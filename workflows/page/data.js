// The store's arrays, and what they hold at a place: an index for each dimension.
// The scripts of this folder are joined into one module.

async function unpacked(node) {
  if (node === null || typeof node !== "object") return node;
  if (typeof node.packed !== "string") {
    for (const key of Object.keys(node)) node[key] = await unpacked(node[key]);
    return node;
  }
  const text = atob(node.packed), deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const bytes = new Uint8Array(planes.length), count = planes.length / node.bytes;
  for (let plane = 0; plane < node.bytes; plane++) {
    for (let i = 0; i < count; i++) bytes[i * node.bytes + plane] = planes[plane * count + i];
  }
  return new { 2: Uint16Array, 4: Uint32Array, 8: Float64Array }[node.bytes](bytes.buffer);
}

export const store = await unpacked(JSON.parse(document.getElementById("data").textContent));
export const axes = new Map(store.coordinates);
export const sizeOf = (dim) => axes.get(dim).values.length;
export const dimOf = (name) => axes.get(name).dims[0];

export function offset(dims, place) {
  let index = 0;
  for (const dim of dims) index = index * sizeOf(dim) + place[dim];
  return index;
}

export const typedAt = (name, place) => axes.get(name).values[offset(axes.get(name).dims, place)];
export const valueAt = (quantity, place) => quantity.values[offset(quantity.dims, place)];
export const verdictAt = (place) =>
  store.cells.verdicts[store.cells.codes[offset(store.cells.dims, place)]];

// The 95 % interval over the uncertain inputs, if there are any.
export const bandAt = (quantity, place) => quantity.band?.map((end) => end[offset(quantity.dims, place)]);

export function errorAt(quantity, place) {
  const code = quantity.errors[offset(quantity.dims, place)];
  return code === 65535 ? NaN : code && Number((10 ** (code / 100 - 324)).toPrecision(2));
}

// In the solver's units, where the length is 1.
export function scaled(name, value, place) {
  const { size, power } = axes.get(name);
  return value / size / (power ? typedAt("length", place) ** power : 1);
}

export function shown(value, unit = "", digits = 5) {
  if (typeof value === "string") return value;
  const short = Number(value.toPrecision(digits));
  const text = short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short);
  return Number.isNaN(value) ? "no value" : `${text.replace("Infinity", "∞")} ${unit}`.trim();
}

export const withUnit = (text, unit) => (unit ? `${text} (${unit})` : text);

export const nameOf = (name) => axes.get(name).name ?? name;

export function setting(names, place) {
  return names.map((name) => {
    const value = typedAt(name, place), system = name === "geometry" && store.sketches.systems[value];
    const dimension = system ? ` (${system.isAxial ? 3 : 2}D)` : "";
    return `${nameOf(name)} = ${shown(value, axes.get(name).unit)}${dimension}`;
  }).join(", ");
}

// Calls visit with every place along dims. The place is reused from call to call.
export function walk(dims, place, visit) {
  const current = { ...place };
  const step = (depth) => {
    if (depth === dims.length) return visit(current);
    const dim = dims[depth], size = sizeOf(dim);
    for (current[dim] = 0; current[dim] < size; current[dim]++) step(depth + 1);
  };
  step(0);
}

export function namesOf(quantity) {
  const others = Object.values(store.quantities).flatMap((each) => each.axes);
  return [...axes.keys()].filter((name) => quantity.axes.includes(name) || !others.includes(name));
}

export function sliceAsCsv(name, dims, place) {
  const quantity = store.quantities[name], names = namesOf(quantity);
  const field = (x) => {
    if (typeof x !== "string") return Number.isNaN(x) ? "" : String(x).replace("Infinity", "inf");
    return `"${x.replace(/^(?=\s*[=+@-])/, "'").replaceAll('"', '""')}"`; // never a formula
  };
  const results = [name, `${name}_error`].map((each) => withUnit(each, quantity.unit));
  const rows = [[...names.map((n) => withUnit(n, axes.get(n).unit)), ...results, "status"]];
  walk(dims, place, (at) => {
    const typed = names.map((n) => typedAt(n, at));
    rows.push([...typed, valueAt(quantity, at), errorAt(quantity, at), verdictAt(at)]);
  });
  return rows.map((row) => row.map(field).join(",") + "\n").join("");
}
