// Opens the page that the address names, and draws its charts one at a time.

const byId = (id) => document.getElementById(id);
const main = document.querySelector("main");
const picker = byId("location");
const packed = document.querySelectorAll(".packed");
let current = null; // the article on show, with its charts and their numbers
let turn = 0; // counts requests, so that a newer one stops an older one

async function inflate(holder) {
  const text = atob(holder.textContent);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** The reverse of packing.py. */
async function unpack(holder) {
  const bytes = await inflate(holder);
  const end = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const count = (bytes.length - end) / 4;
  const woven = new Uint8Array(4 * count);
  for (let plane = 0; plane < 4; plane++) {
    for (let at = 0; at < count; at++) woven[4 * at + plane] = bytes[end + plane * count + at];
  }
  return { ...JSON.parse(new TextDecoder().decode(bytes.subarray(4, end))), numbers: new Float32Array(woven.buffer) };
}

let library;
function loadPlotly() {
  library ??= inflate(byId("plotly")).then((bytes) => {
    document.head.append(Object.assign(document.createElement("script"), { text: new TextDecoder().decode(bytes) }));
  });
  return library;
}

/** Those in sight first. A chart is drawn again only if its width or the reader's choice has changed. */
async function drawCharts() {
  if (!current) return;
  const [mine, { article, charts, numbers }] = [++turn, current];
  main.ariaBusy = "true";
  document.body.style.setProperty("--printed-width", `${article.clientWidth}px`);
  const view = { days: Number(byId("period").value), logarithmic: byId("logarithmic").checked };
  const distance = (plot) => Math.abs(plot.getBoundingClientRect().top - innerHeight / 3);
  const plots = [...article.querySelectorAll(".plot")].filter((plot) => plot.clientWidth && !plot.closest("details:not([open])"));
  for (const plot of plots.sort((a, b) => distance(a) - distance(b))) {
    const chart = charts[plot.dataset.chart];
    const state = [plot.clientWidth, chart.history && view.days, chart.counts && view.logarithmic].join();
    if (plot.dataset.drawn === state) continue;
    await loadPlotly();
    await new Promise((resume) => setTimeout(resume));
    if (mine !== turn) return;
    await drawChart(plot, chart, numbers, view);
    plot.dataset.drawn = state;
  }
  if (mine === turn) main.ariaBusy = "false";
}

function listSections(article) {
  const links = [...article.querySelectorAll("section")].map((section) =>
    Object.assign(document.createElement("button"), { textContent: section.ariaLabel, onclick: () => section.scrollIntoView() }),
  );
  const back = Object.assign(document.createElement("button"), { textContent: "‹ All locations", onclick: () => go(0) });
  byId("contents").replaceChildren(...(article.id === "place" ? [back] : []), ...links);
}

async function openPage() {
  const wanted = new URLSearchParams(location.hash.slice(1)).get("location");
  const choice = [...(picker?.options ?? [])].findIndex((each, at) => at > 0 && decodeURIComponent(each.value) === wanted);
  const mine = ++turn;
  current = null;
  main.ariaBusy = "true";
  const page = await unpack(choice > 0 ? packed[choice - 1] : byId("home-charts"));
  if (mine !== turn) return;
  const [home, place] = [byId("home"), byId("place")];
  place.querySelectorAll(".js-plotly-plot").forEach((plot) => Plotly.purge(plot));
  place.innerHTML = page.markup; // escaped by the template that wrote it
  place.querySelectorAll(".table").forEach(enlivenTable);
  [home.hidden, place.hidden] = [choice > 0, choice <= 0];
  current = { ...page, article: choice > 0 ? place : home };
  if (picker) picker.selectedIndex = Math.max(choice, 0);
  byId("view").hidden = !page.charts.some((chart) => chart.history || chart.counts);
  byId("period").hidden = !page.charts.some((chart) => chart.history);
  listSections(current.article);
  scrollTo(0, 0);
  await drawCharts();
}

function go(choice) {
  const { value } = picker.options[(choice + picker.length) % picker.length];
  location.hash = value ? `location=${value}` : "";
}

function chooseTab({ target }) {
  if (!target.matches(".choices > button")) return;
  const [choices, ...views] = target.closest(".tabs").children;
  [...choices.children].forEach((button, at) => {
    button.ariaPressed = button === target;
    views[at].hidden = button !== target;
  });
  drawCharts();
}

addEventListener("unhandledrejection", () => (byId("trouble").hidden = false));
document.documentElement.classList.add("live");
document.querySelectorAll(".table").forEach(enlivenTable);
if (picker) {
  picker.onchange = () => go(picker.selectedIndex);
  byId("previous").onclick = () => go(picker.selectedIndex - 1);
  byId("next").onclick = () => go(picker.selectedIndex + 1);
}
byId("view").onchange = drawCharts;
main.addEventListener("click", chooseTab);
main.addEventListener("toggle", drawCharts, true);
addEventListener("resize", drawCharts);
addEventListener("hashchange", openPage);
openPage();
