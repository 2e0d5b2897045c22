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

// A table is the sweep's own, or that of a search. NaN if it has no such column.
export function entryAt(table, name, place) {
  const column = store.tables[table].columns[name];
  if (!column) return NaN;
  const x = column.values[offset(column.dims, place)];
  if (column.isError) return x === 65535 ? NaN : x && Number((10 ** (x / 100 - 324)).toPrecision(2));
  return column.texts ? column.texts[x] : x;
}

// Units are shown with raised powers. The headers of a CSV file keep them as they are typed.
for (const each of [...axes.values(), ...Object.values(store.quantities)]) {
  const raised = (_, power) => [...power].map((sign) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(sign)]).join("");
  Object.assign(each, { unit: each.unit.replace(/\^(-?\d)/g, raised), plainUnit: each.unit.replace("L²", "R²") });
}

for (const [name, quantity] of Object.entries(store.quantities)) {
  const { columns } = store.tables[quantity.table];
  Object.assign(quantity, { name, values: columns[name].values, hasSpread: `${name}_sd` in columns });
}

export const valueAt = (quantity, place) => quantity.values[offset(quantity.dims, place)];
// Such as its "error", or its "sd" over the uncertain inputs.
export const partAt = (quantity, ending, place) => entryAt(quantity.table, `${quantity.name}_${ending}`, place);
export const statusOf = ({ table }) => store.tables[table].columns.status;
export const isOk = ({ table }, place) => entryAt(table, "status", place) === "ok";
export const isAllOk = (quantity) => statusOf(quantity).texts.every((text) => text === "ok");
export const verdictAt = ({ table }, place) =>
  ["status", "reason"].map((name) => entryAt(table, name, place)).filter(Boolean).join(": ");

// In the solver's units, where the length is 1.
export function scaled(name, value, place) {
  const { size, power } = axes.get(name);
  return value / size / (power ? typedAt("length", place) ** power : 1);
}

export const shortened = (text, most) => text.length > most ? `${text.slice(0, most - 1 - most / 3)}…${text.slice(-most / 3)}` : text;

export function shown(value, unit = "", digits = 5) {
  if (typeof value === "string") return value;
  const short = Number(value.toPrecision(digits));
  const text = short && Math.abs(short) < 1e-3 ? short.toExponential() : String(short);
  return Number.isNaN(value) ? "no value" : `${text.replace("Infinity", "∞")} ${unit}`.trim();
}

export const withUnit = (text, unit) => (unit ? `${text} (${unit})` : text);

export const nameOf = (name) => shortened(axes.get(name).name, 42);

export function setting(names, place, longest = 60) {
  return names.map((name) => {
    const value = typedAt(name, place), system = name === "geometry" && store.sketches.systems[value];
    const dimension = system ? ` (${system.isAxial ? 3 : 2}D)` : "";
    const { unit, deviation } = axes.get(name), spread = typeof deviation === "string" ? typedAt(deviation, place) : deviation;
    if (typeof value === "string") return `${nameOf(name)} = ${shortened(value, longest)}${dimension}`;
    return `${nameOf(name)} = ${spread ? `${shown(value)} ± ${shown(spread, unit)}` : shown(value, unit)}`;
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
