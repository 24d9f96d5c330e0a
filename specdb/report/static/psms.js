// The PSM table of report.html. report/payload.py packs its data, and mirror.js comes before this file.

const PAGE = 100;
const ARRAYS = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };

async function unpack(block) {
  const text = atob(block), packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = bytes.indexOf(10) + 1;
  const { arrays, texts } = JSON.parse(new TextDecoder().decode(bytes.subarray(0, at)));
  const columns = { texts };
  for (const [name, type, length] of arrays) {
    const size = ARRAYS[type].BYTES_PER_ELEMENT, whole = new Uint8Array(length * size);
    for (let plane = 0; plane < size; plane++) for (let i = 0; i < length; i++) whole[i * size + plane] = bytes[at++];
    columns[name] = new ARRAYS[type](whole.buffer);
  }
  return columns;
}

function sideOf(block, side, row, name, mzStep) {
  const place = block.row.indexOf(row), [start, end] = block[`${side}_offsets`].subarray(place, place + 2);
  let steps = 0;
  const mz = Array.from(block[`${side}_mz`].subarray(0, end), (step) => (steps = (steps + step) >>> 0) * mzStep);
  const heights = Array.from(block[`${side}_level`].subarray(start, end), (level) => (level / 255) ** 2);
  return { name, mz: mz.slice(start), heights, codes: block[`${side}_code`].subarray(start, end) };
}

const NOT_RESIDUES = new RegExp(`${TAG}|-`, "g");
const bare = (peptide) => peptide.replace(NOT_RESIDUES, "");

// Quoted so that a name pasted into a shell stays a name.
const shellWord = (text) => (/^[\w.-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

async function psmTable(data) {
  const psms = await unpack(data.table), places = (await unpack(data.places)).block;
  const byId = (id) => document.getElementById(id);
  const table = byId("psm-table"), body = table.tBodies[0], filters = byId("filters").elements;
  const text = (name) => (row) => psms.texts[name][psms[name][row]];
  const fixed = (name, digits) => (row) => (isNaN(psms[name][row]) ? "–" : psms[name][row].toFixed(digits).replace("-", "−"));
  const proteins = (row) => {
    const more = psms.protein_count[row] - text("proteins")(row).split("; ").length;
    return text("proteins")(row) + (more > 0 ? ` and ${more} more` : "");
  };
  const origin = (row) => [
    element("span", { class: `tag ${text("origin")(row)}` }, text("origin")(row)),
    ...(psms.is_decoy[row] ? [" ", element("span", { class: "tag decoy" }, "decoy")] : []),
  ];
  const columns = [
    ["peptide", "Peptide", "peptide cut", text("peptide")],
    ["charge", "z", "n", fixed("charge", 0)],
    ["origin", "Origin", "", origin],
    ["score", "Score", "n", fixed("score", 2)],
    ["q_value", "q-value", "n", fixed("q_value", 4)],
    ["precursor_mz", "m/z", "n", fixed("precursor_mz", 3)],
    ["precursor_error_ppm", "ppm", "n", fixed("precursor_error_ppm", 1)],
    psms.texts.search.includes("open") && ["mass_shift", "Shift", "n", fixed("mass_shift", 3)],
    ["retention_time", "RT", "n", fixed("retention_time", 1)],
    psms.texts.run.length > 1 && ["run", "Run", "cut", text("run")],
    ["scan", "Scan", "n", fixed("scan", 0)],
    ["proteins", "Proteins", "cut", proteins],
  ].filter(Boolean);
  // A peptide is found by its bare residues too.
  const searched = {
    peptide: psms.texts.peptide.map((each) => `${each} ${bare(each)}`.toLowerCase()),
    proteins: psms.texts.proteins.map((each) => each.toLowerCase()),
    run: psms.texts.run.map((each) => each.toLowerCase()),
  };
  let order = Uint32Array.from(psms.scan.keys()), shown = order, first = 0, selected = -1;

  async function select(row) {
    selected = row;
    const block = places[row] ? await unpack(data.blocks[places[row] - 1]) : null;
    if (selected !== row) return;
    const [peptide, run, kind] = ["peptide", "run", "origin"].map((name) => text(name)(row));
    const facts = [
      `${run}, scan ${psms.scan[row]}`,
      { chimeric: `further peptide, rank ${psms.rank[row]}`, dia: "DIA precursor at its apex" }[text("search")(row)],
      `q-value ${fixed("q_value", 4)(row)}`,
      `PEP ${fixed("pep", 4)(row)}`,
      kind === "predicted" && `confidence ${fixed("confidence", 2)(row)}`,
      text("search")(row) === "open" && `mass shift ${fixed("mass_shift", 4)(row)} Da`,
      `labels within ${data.tolerances[psms.run[row]]}`,
      proteins(row),
    ];
    const command = `specdb plot . ${bare(peptide)} --run=${shellWord(run)} --scan ${psms.scan[row]} --out match.svg`;
    const names = { observed: "Observed", library: `Library (${kind}${psms.is_decoy[row] ? " decoy" : ""})` };
    const sides = block && Object.entries(names).map(([side, name]) => sideOf(block, side, row, name, data.mzStep));
    byId("match").replaceChildren(
      element("h3", {}, element("span", { class: "peptide" }, `${peptide}/${psms.charge[row]}`), " ", ...origin(row)),
      element("p", { class: "note" }, facts.filter(Boolean).join(" · ")),
      block
        ? mirrorPlot({ peptide, ions: data.ions, sides })
        : element("p", { class: "notice" }, "This plot was left out to keep the file small. In the result folder, run ", element("code", {}, command)),
    );
  }

  function choose(line) {
    for (const other of body.rows) {
      other.tabIndex = other === line ? 0 : -1;
      if (other === line) other.setAttribute("aria-current", "true");
      else other.removeAttribute("aria-current");
    }
    return select(shown[first + line.sectionRowIndex]);
  }

  function turnTo(start) {
    first = start;
    const cell = (row) => ([, , style, content]) => {
      const value = content(row);
      return element("td", style.includes("cut") ? { class: style, title: value } : { class: style }, ...[value].flat());
    };
    const page = [...shown.subarray(first, first + PAGE)];
    body.replaceChildren(...page.map((row) => element("tr", {}, ...columns.map(cell(row)))));
    table.parentElement.scrollTop = 0;
    const [from, to, all] = [first + 1, first + page.length, shown.length].map((count) => count.toLocaleString("en"));
    byId("psm-count").textContent = page.length ? `${from}–${to} of ${all} PSMs` : "No PSM passes these filters.";
    byId("previous").disabled = !first;
    byId("next").disabled = first + PAGE >= shown.length;
    if (page.length) choose(body.rows[0]);
  }

  function filter() {
    const wanted = filters.text.value.trim().toLowerCase(), scan = /^\d+$/.test(wanted) ? +wanted : null;
    const hits = Object.entries(searched).map(([name, texts]) => [psms[name], texts.map((each) => each.includes(wanted))]);
    // A number is a scan, unless no scan has it: some accessions are numbers too.
    const named = psms.scan.includes(scan) ? (row) => psms.scan[row] === scan : (row) => hits.some(([column, hit]) => hit[column[row]]);
    const limit = +filters.q.value, kind = filters.origin.value, decoy = filters.decoy.value;
    shown = order.filter((row) => psms.q_value[row] <= limit && (!decoy || psms.is_decoy[row] === +decoy)
      && (!kind || text("origin")(row) === kind) && named(row));
    turnTo(0);
  }

  function sortBy(name, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    let keys = psms[name];
    if (psms.texts[name]) {
      const places = new Map([...psms.texts[name]].sort().map((each, place) => [each, place]));
      const ranks = psms.texts[name].map((each) => places.get(each));
      keys = keys.map((index) => ranks[index]);
    }
    order = order.sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sign * (keys[a] - keys[b]) || a - b);
    filter();
  }

  table.tHead.append(element("tr", {}, ...columns.map(([name, title, style]) => {
    const heading = element("th", { scope: "col", class: style === "n" ? "n" : "" }, element("button", {}, title));
    if (name === "q_value") heading.setAttribute("aria-sort", "ascending");
    heading.firstChild.addEventListener("click", () => sortBy(name, heading));
    return heading;
  })));
  body.addEventListener("click", async ({ target }) => {
    await choose(target.closest("tr") ?? body.rows[0]);
    byId("match").scrollIntoView({ block: "nearest" });
  });
  body.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    const place = first + event.target.sectionRowIndex + step;
    if (place < 0 || place >= shown.length) return;
    if (place < first || place >= first + PAGE) turnTo(first + step * PAGE);
    body.rows[place - first].focus();
    choose(body.rows[place - first]);
  });
  byId("previous").addEventListener("click", () => turnTo(first - PAGE));
  byId("next").addEventListener("click", () => turnTo(first + PAGE));
  byId("filters").addEventListener("input", filter);
  byId("filters").addEventListener("submit", (event) => event.preventDefault());
  for (const link of document.querySelectorAll("[data-filter]")) {
    link.addEventListener("click", () => {
      filters.text.value = link.dataset.filter;
      filter();
    });
  }
  filter();
}

const psmData = document.getElementById("psm-data");
if (psmData) psmTable(JSON.parse(psmData.textContent));
