// One place in words: its value, its setting, and what the workflow asks about it.

function whyBlank(quantity, at) {
  const shape = shapeAt(at), start = shape?.isRound && startInPlane(shape, quantity, at);
  if (!start) return quantity.whyBlank;
  const r = Math.hypot(...start);
  if (r < Math.min(shape.far, shape.wall)) return "the start lies inside the core, outside the domain";
  return r > Math.max(shape.far, shape.wall) ? "the start lies outside the domain, beyond the outer wall" : quantity.whyBlank;
}

function valueInWords(quantity, at) {
  const value = valueAt(quantity, at), error = errorAt(quantity, at), band = bandAt(quantity, at);
  if (Number.isNaN(value)) return `no value (${verdictAt(at) === "ok" ? whyBlank(quantity, at) : verdictAt(at)})`;
  const doubt = Number.isFinite(error) ? ` ± ${shown(error)}` : "";
  const number = `${shown(value, "", 10)}${doubt} ${quantity.unit}`.trim();
  if (!band) return `${number} (${verdictAt(at)})`;
  const spread = `${shown(band[0], "", 3)} to ${shown(band[1], quantity.unit, 3)}`;
  return `${number} (numerical error; ${verdictAt(at)})\n95 % over the uncertain inputs: ${spread}`;
}

function searchInWords({ of, dims, level, gain, baseline, isBestFound, target, places }, at) {
  const i = offset(dims, at), unit = store.quantities[of].unit, searched = Object.keys(places);
  const where = searched.map((axis) => `${nameOf(axis)} = ${shown(places[axis][i], axes.get(axis).unit, 4)}`).join(", ");
  const isKnown = Number.isFinite(places[searched[0]][i]);
  if (!gain) return `The target for ${of}, ${shown(target, unit)}, ${isKnown ? `is met at ${where}` : "has no single solution here"}.`;
  if (!isKnown) return `No optimum of ${of} is known here.`;
  return `The ${isBestFound ? "best value found" : "optimum"} of ${of} is ${shown(level[i], unit)} at ${where}. Its gain ${baseline} is ${shown(100 * gain[i], "%", 3)}.`;
}

function winnerInWords(quantity, at) {
  if (!quantity.isShare || !quantity.dims.includes("exit")) return "";
  const shares = [];
  walk(["exit"], at, (each) => {
    const share = valueAt(quantity, each);
    if (share >= 0) shares.push({ share, error: errorAt(quantity, each), exit: typedAt("exit", each) });
  });
  const [best, next] = shares.sort((a, b) => b.share - a.share);
  if (!next) return "";
  const name = (each) => each.exit ? `exit ${each.exit}` : "the far wall";
  const isClear = best.share - next.share > best.error + next.error;
  const winner = isClear ? `${name(best)} wins` : `${name(best)} ties with ${name(next)}`;
  return `Of those shown, ${winner}, with ${shown(100 * best.share, "%", 4)}.`;
}

export function inWords({ name, quantity }, at) {
  const varying = namesOf(quantity).filter((axis) => axes.get(axis).dims.length);
  const answers = [winnerInWords(quantity, at), ...store.overlays.map((each) => searchInWords(each, at))];
  return [`${name} = ${valueInWords(quantity, at)}`, setting(varying, at), ...answers].filter(Boolean).join("\n");
}
