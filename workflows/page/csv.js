// A slice as CSV: the rows of `escape export` that lie in it.

function csvField(x) {
  if (typeof x !== "string") return Number.isNaN(x) ? "" : String(x).replace("Infinity", "inf");
  return `"${x.replace(/^(?=\s*[=+@-]|[\t\r])/, "'").replaceAll('"', '""')}"`; // never a formula
}

// Scripts may read the headers that pages of earlier releases had, such as "gmfpt (s)".
function headersWithUnits({ table, name, names, plainUnit }) {
  if (table !== "values") return [];
  const deviations = names.map((each) => axes.get(each).deviation).filter((each) => typeof each === "string");
  const inputs = [...names, ...deviations].map((each) => [each, withUnit(each, axes.get(each).plainUnit)]);
  return [...inputs, ...[name, `${name}_error`].map((each) => [each, withUnit(each, plainUnit)])];
}

export function sliceAsCsv({ quantity, dims, place }) {
  const { headers, columns } = store.tables[quantity.table], earlier = headersWithUnits(quantity);
  // A label may be headed like a result, such as "status". It then goes by its own name.
  const isTaken = ([name, header]) => [...headers, ...earlier].some((other) => other[0] !== name && other[1] === header);
  const own = headers.map((pair) => axes.has(pair[0]) && isTaken(pair) ? [pair[0], pair[0]] : pair);
  const listed = [...own, ...earlier.filter(([, header]) => !own.some((pair) => pair[1] === header))];
  const rows = [listed.map(([, header]) => header)];
  walk(dims, place, (at) => {
    rows.push(listed.map(([name]) => Object.hasOwn(columns, name) ? entryAt(quantity.table, name, at) : typedAt(name, at)));
  });
  return rows.map((row) => row.map(csvField).join(",") + "\n").join("");
}
