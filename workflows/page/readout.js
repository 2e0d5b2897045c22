// One place in words: its value, its setting, and what the workflow asks about it.

function whyBlank(quantity, at) {
  const shape = shapeAt(quantity, at), start = shape?.isRound && startInPlane(shape, quantity, at);
  if (!start) return quantity.whyBlank;
  const r = Math.hypot(...start);
  if (r < Math.min(shape.far, shape.wall)) return "the start lies inside the core, outside the domain";
  return r > Math.max(shape.far, shape.wall) ? "the start lies outside the domain, beyond the outer wall" : quantity.whyBlank;
}

const percent = (share, digits = 2) => shown(100 * share, "%", digits);

function spreadInWords(quantity, at) {
  const [mean, sd, low, high] = ["mean", "sd", "low", "high"].map((each) => partAt(quantity, each, at));
  const [lost, missed] = ["invalid", "unconverged"].map((each) => entryAt("values", `${each}_draws`, at) / store.uncertain.draws);
  // To the second digit of the deviation.
  const short = (x) => shown(x, "", Math.min(10, 2 + Math.max(0, Math.floor(Math.log10(Math.abs(x))) - Math.floor(Math.log10(sd)) || 0)));
  const spread = `${short(mean)} ± ${shown(sd, quantity.unit, 2)}; 95 %: ${short(low)} to ${short(high)} ${quantity.unit}`;
  return [
    Number.isNaN(mean) ? "" : `Mean ± deviation over the uncertain inputs: ${spread}`.trim(),
    lost ? `Warning: ${percent(lost)} of the draws are no valid problem and were lost, so the spread is that of the rest.` : "",
    missed ? `Warning: ${percent(missed)} of the draws miss the tolerance.` : "",
  ].filter(Boolean);
}

function valueInWords(quantity, at) {
  const value = valueAt(quantity, at), error = partAt(quantity, "error", at), verdict = verdictAt(quantity, at);
  if (Number.isNaN(value)) return `no value (${isOk(quantity, at) ? whyBlank(quantity, at) : verdict})`;
  const doubt = Number.isFinite(error) ? `, with a numerical error of ${shown(error)}` : "";
  const number = shown(value, quantity.unit, doubt ? 10 : 5);
  if (!quantity.hasSpread) return `${number} (${verdict})${doubt}`;
  const caveat = entryAt("values", "invalid_draws", at) ? ", but draws were lost" : "";
  return [`${number} (${verdict}${caveat}) for the inputs without their ±${doubt}`, ...spreadInWords(quantity, at)].join("\n");
}

// Each uncertain input with its share of the variance, the largest first.
export function sharesAt(quantity, at) {
  const inputs = quantity.hasSpread && partAt(quantity, "sd", at) > 0 ? store.uncertain.inputs : [];
  const shares = inputs.map((input) => [input, Math.min(1, Math.max(0, partAt(quantity, `share_${input}`, at)))]);
  return shares.sort((a, b) => b[1] - a[1]);
}

function searchInWords(search, at) {
  const { table, of, places, baseline, target } = search, unit = store.quantities[of].unit;
  const found = Object.entries(places).map(([axis, column]) => [axis, entryAt(table, column, at)]);
  const where = found.map(([axis, x]) => `${nameOf(axis)} = ${shown(x, axes.get(axis).unit, 4)}`).join(", ");
  const isKnown = Number.isFinite(found[0][1]), flag = isOk(search, at) ? "" : ` (${verdictAt(search, at)})`;
  if (target !== null) return `The target for ${of}, ${shown(target, unit)}, ${isKnown ? `is met at ${where}` : "has no single solution here"}${flag}.`;
  if (!isKnown) return `No optimum of ${of} is known here${flag}.`;
  const gain = entryAt(table, "gain", at), best = shown(entryAt(table, `${of}_opt`, at), unit);
  const gained = Number.isNaN(gain) ? "" : ` Its gain ${baseline} is ${percent(gain, 3)}.`;
  return `The ${baseline ? "optimum" : "best value found"} of ${of} is ${best} at ${where}${flag}.${gained}`;
}

function winnerInWords(quantity, at) {
  if (!quantity.isShare || !quantity.dims.includes("exit")) return "";
  const shares = [];
  walk(["exit"], at, (each) => {
    const share = valueAt(quantity, each);
    if (share >= 0) shares.push({ share, error: partAt(quantity, "error", each), exit: typedAt("exit", each) });
  });
  const [best, next] = shares.sort((a, b) => b.share - a.share);
  if (!next) return "";
  const name = (each) => each.exit ? `exit ${each.exit}` : "the far wall";
  const isClear = best.share - next.share > best.error + next.error;
  const winner = isClear ? `${name(best)} wins` : `${name(best)} ties with ${name(next)}`;
  return `Of those shown, ${winner}, with ${shown(100 * best.share, "%", 4)}.`;
}

export function inWords(quantity, at) {
  const varying = quantity.names.filter((axis) => axes.get(axis).dims.length);
  const searches = store.searches.filter((each) => statusOf(each).dims.every((dim) => quantity.dims.includes(dim)));
  const answers = [winnerInWords(quantity, at), ...searches.map((each) => searchInWords(each, at))];
  return [`${quantity.name} = ${valueInWords(quantity, at)}`, setting(varying, at, 600), ...answers].filter(Boolean).join("\n");
}
