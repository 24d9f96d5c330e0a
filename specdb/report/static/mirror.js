// An annotated spectrum, or two mirrored. A side is {name, mz, heights, codes}, with the codes of chem/ions.py.

const SVG = "http://www.w3.org/2000/svg";
const TAG = String.raw`\[(?:[^\[\]]|\[[^\[\]]*\])*\]`;

// Children go in as nodes or as text, never as HTML.
function element(name, attributes = {}, ...children) {
  const inSvg = ["svg", "path", "text", "rect"].includes(name);
  const node = inSvg ? document.createElementNS(SVG, name) : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

// Each residue with its modifications; those of a terminus count to its residue.
function residuesOf(peptide) {
  const residues = [];
  let leading = "";
  for (const [token] of peptide.matchAll(new RegExp(`${TAG}|[A-Z]`, "g"))) {
    if (token.length === 1) residues.push({ letter: token, tags: residues.length ? "" : leading });
    else if (residues.length) residues.at(-1).tags += token;
    else leading += token;
  }
  return residues;
}

// The last argument is ions.layout().
function ionOf(code, length, { ordinals, charges, forms }) {
  if (!code) return null;
  const ordinal = code % ordinals, index = (code - ordinal) / ordinals, charge = index % charges + 1;
  const { name: form, isPrefix } = forms[Math.floor(index / charges)];
  const kind = ordinal === length ? "precursor" : isPrefix ? "prefix" : "suffix";
  const loss = form.slice(1).replace(/(?<=[A-Z])\d/g, (digit) => "₀₁₂₃₄₅₆₇₈₉"[digit]).replaceAll("-", "−");
  const label = (kind === "precursor" ? "p" : form[0] + ordinal) + loss + ["", "²⁺", "³⁺", "⁴⁺"][charge - 1];
  return { kind, label, plain: !loss && form !== "a", bond: kind === "prefix" ? ordinal : length - ordinal };
}

function ladderOf(residues, peaks) {
  const ladder = element("div", { class: "ladder", "aria-hidden": "true" });
  residues.forEach(({ letter, tags }, index) => {
    ladder.append(tags ? element("abbr", { title: tags }, letter) : element("span", {}, letter));
    const seen = peaks.filter(({ ion }) => ion?.plain && ion.bond === index + 1).map(({ ion }) => ion.kind);
    if (index + 1 < residues.length) ladder.append(element("i", { class: seen.join(" ") }));
  });
  return ladder;
}

function ticksOf(low, high, count) {
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((size) => size * power >= (high - low) / count);
  const ticks = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) ticks.push(+(i * step).toFixed(4));
  return ticks;
}

// The tallest first. A name that would cover another, or a peak, moves aside or outwards, or is left to the pointer.
function namesOf(peaks, sign, frame) {
  const boxes = [], parts = [];
  const tips = peaks.map(({ mz, height, ion }) => ({
    ion, x: frame.x(mz), y: frame.y(sign * height), weight: ion ? (ion.plain ? 5 : 1) * height / frame.tallest : 0,
  }));
  const places = [[0, 3], [-1, 3], [1, 3], [0, 15], [0, 27]];
  for (const tip of tips.filter(({ weight }) => weight >= 0.05).sort((a, b) => b.weight - a.weight)) {
    const half = 3.6 * tip.ion.label.length + 1;
    const free = ({ x, y }) => x > frame.left + half && x < frame.right - half && y > 26 && y < frame.bottom - 26 * (sign < 0)
      && boxes.every((box) => Math.abs(box.x - x) > box.half + half || Math.abs(box.y - y) >= 12)
      && tips.every((other) => Math.abs(other.x - x) > half || sign * (other.y - y) > -2);
    const box = places.map(([side, lift]) => ({ x: tip.x + side * (half + 0.5), y: tip.y - sign * lift, half, lift })).find(free);
    if (!box) continue;
    boxes.push(box);
    if (box.lift > 3) parts.push(element("path", { d: `M${tip.x} ${tip.y - sign * 2}L${box.x} ${box.y}`, class: "leader" }));
    const at = { x: box.x, y: box.y + (sign > 0 ? -1 : 9), "text-anchor": "middle" };
    parts.push(element("text", { ...at, class: tip.ion.kind }, tip.ion.label));
  }
  return parts;
}

function drawPeaks(svg, sides, [low, high]) {
  const width = svg.getBoundingClientRect().width || 600, height = sides.length > 1 ? 330 : 260;
  const left = 44, right = width - 6, bottom = height - 34;
  const zero = sides.length > 1 ? bottom / 2 : bottom, reach = zero - 32;
  const x = (mz) => left + ((mz - low) / (high - low)) * (right - left);
  const parts = [element("text", { x: (left + right) / 2, y: height - 2, "text-anchor": "middle" }, "m/z")];
  for (const tick of ticksOf(low, high, width / 90)) {
    parts.push(element("path", { d: `M${x(tick)} ${bottom}v4`, class: "axis" }));
    parts.push(element("text", { x: x(tick), y: bottom + 17, "text-anchor": "middle" }, tick));
  }
  sides.forEach((side, index) => {
    const sign = index ? -1 : 1, peaks = side.peaks.filter(({ mz }) => mz >= low && mz <= high);
    const tallest = peaks.reduce((most, peak) => Math.max(most, peak.height), 0) || 1;
    const y = (value) => zero - (value / tallest) * reach;
    for (const value of [tallest / 2, tallest]) {
      const label = `${+(100 * value).toPrecision(2)}%`;
      parts.push(element("path", { d: `M${left} ${y(sign * value)}H${right}`, class: "grid" }));
      parts.push(element("text", { x: left - 5, y: y(sign * value) + 4, "text-anchor": "end" }, label));
    }
    for (const kind of ["unexplained", "precursor", "prefix", "suffix"]) {
      const own = peaks.filter(({ ion }) => (ion?.kind ?? "unexplained") === kind);
      const d = own.map((peak) => `M${x(peak.mz).toFixed(1)} ${zero}V${y(sign * peak.height).toFixed(1)}`).join("");
      parts.push(element("path", { d, class: kind, "stroke-width": kind === "unexplained" ? 1 : 1.6 }));
    }
    parts.push(...namesOf(peaks, sign, { x, y, left, right, bottom, tallest }));
    parts.push(element("text", { x: right, y: index ? bottom - 4 : 12, class: "side", "text-anchor": "end" }, side.name));
  });
  parts.push(element("path", { d: `M${left} ${zero}H${right}M${left} ${bottom}H${right}`, class: "axis" }));
  svg.setAttribute("height", height);
  svg.replaceChildren(...parts);
  return { zero, x, mzAt: (at) => low + ((at - left) / (right - left)) * (high - low) };
}

function mirrorPlot({ peptide, ions, sides: given }) {
  const residues = residuesOf(peptide);
  const sides = given.map(({ name, mz, heights, codes }) => ({
    name,
    peaks: Array.from(mz, (value, i) => ({ mz: value, height: heights[i], ion: ionOf(codes[i], residues.length, ions) })),
  }));
  const ends = sides.flatMap(({ peaks }) => (peaks.length ? [peaks[0].mz, peaks.at(-1).mz] : []));
  const whole = ends.length ? [Math.max(Math.min(...ends) - 30, 0), Math.max(...ends) + 30] : [0, 1000];
  const hint = "Drag or press + and − to zoom, ← and → to move. Double-click or Esc shows all.";
  const label = `Spectrum of ${peptide}: ${sides.map(({ name }) => name).join(" above ")}. ${hint}`;
  const svg = element("svg", { class: "mirror", role: "img", tabindex: 0, "aria-label": label });
  const readout = element("p", { class: "note readout", "aria-hidden": "true" }, hint);
  const band = element("rect", { y: 0, height: "90%" });
  let range = whole, frame, dragFrom = null;

  const show = (low, high) => {
    const span = Math.min(Math.max(high - low, 0.5), whole[1] - whole[0]);
    const start = Math.min(Math.max(low, whole[0]), whole[1] - span);
    range = [start, start + span];
    frame = drawPeaks(svg, sides, range);
  };
  const pointer = (event) => event.clientX - svg.getBoundingClientRect().left;
  svg.addEventListener("pointerdown", (event) => (dragFrom = pointer(event)));
  svg.addEventListener("pointermove", (event) => {
    const at = pointer(event);
    if (dragFrom !== null && Math.abs(at - dragFrom) > 5) {
      svg.setPointerCapture(event.pointerId);
      band.setAttribute("x", Math.min(at, dragFrom));
      band.setAttribute("width", Math.abs(at - dragFrom));
      svg.append(band);
    }
    const side = event.clientY - svg.getBoundingClientRect().top > frame.zero ? sides.at(-1) : sides[0];
    const [peak] = side.peaks.filter(({ mz }) => Math.abs(frame.x(mz) - at) < 5).sort((a, b) => b.height - a.height);
    readout.textContent = peak
      ? `${peak.ion?.label ?? "unexplained"} at m/z ${peak.mz.toFixed(3)}, ${(100 * peak.height).toFixed(1)}% of the base peak`
      : hint;
  });
  for (const type of ["pointerup", "pointercancel", "pointerleave"]) {
    svg.addEventListener(type, (event) => {
      if (type === "pointerup" && band.isConnected) show(...[dragFrom, pointer(event)].sort((a, b) => a - b).map(frame.mzAt));
      band.remove();
      dragFrom = null;
    });
  }
  svg.addEventListener("dblclick", () => show(...whole));
  svg.addEventListener("keydown", (event) => {
    const moves = { "+": [1, -1], "=": [1, -1], "-": [-2, 2], ArrowLeft: [-1, -1], ArrowRight: [1, 1], Escape: [-1e9, 1e9] };
    if (!Object.hasOwn(moves, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    show(...range.map((end, i) => end + (moves[event.key][i] * (range[1] - range[0])) / 4));
  });
  const plot = element("div", {}, ladderOf(residues, sides[0].peaks), svg, readout);
  let drawnAt = -1;
  const fit = () => {
    if (plot.isConnected && plot.clientWidth !== drawnAt) show(...range);
    drawnAt = plot.clientWidth;
  };
  show(...whole);
  new ResizeObserver(fit).observe(svg);
  return plot;
}

for (const data of document.querySelectorAll("script.spectrum")) data.after(mirrorPlot(JSON.parse(data.textContent)));
