// The page's controls. Text from the data only ever enters the page as text nodes.

const MOST_MATCHES = 8;
let chosen = Number(arrangeRows()[0].dataset.place);

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const dayName = (day) =>
  new Date(day).toLocaleDateString("en-GB", { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });
const redrawMap = () => drawMap(MEASURES[byId("measure").selectedIndex], chosen);

function facts(i) {
  const last = data.cases[i].at(-1);
  const open = data.nowcast?.open[i].at(-1);
  const parts = [last === null ? "No report last week." : `Last week${open ? " so far" : ""}: ${amount(last)}.`];
  if (open) {
    const [mean, bands] = [data.nowcast.mean[i].at(-1), data.nowcast.bands[i].at(-1)];
    parts.push(" ", make("span", { className: "nowcast" }, `Nowcast: ≈ ${amount(mean)} (${interval(bands)}).`));
  }
  if (data.growth[i] !== null) parts.push(` Probability of a rise: ${chance(data.growth[i])}.`);
  if (data.population?.[i]) parts.push(` Population ${count(data.population[i])}.`);
  if (data.record?.places) {
    const [raised, right, hotspots] = data.record.places[i];
    parts.push(` Past alarms here: ${raised ? `${right} of ${raised} right` : "none"}; hotspots missed: ${hotspots - right}.`);
  }
  if (!data.alarm) return parts;
  const className = `tag ${["none", "new", "continuing"][data.alarm[i]]}`;
  return [make("span", { className }, ALARMS[data.alarm[i]]), " ", ...parts];
}

function drivers(i) {
  const widest = Math.max(1, ...data.drivers[i].map(Math.abs));
  const lines = data.drivers[i].flatMap((part, k) => {
    const [width, bar] = [(50 * Math.abs(part)) / widest, make("i")];
    bar.style.cssText = `width:${width}%;margin-left:${part < 0 ? 50 - width : 50}%;background:${part < 0 ? BLUE : RED}`;
    const factor = Math.exp(Math.abs(part));
    const effect = factor < 1.05 ? "no effect" : `${part < 0 ? "÷" : "×"} ${factor > 1000 ? "over 1,000" : count(factor, true)}`;
    return [make("span", {}, data.driverNames[k]), make("span", { className: "push" }, bar), make("span", {}, effect)];
  });
  return [make("small", {}, "What moves the odds of a hotspot"), ...lines];
}

function showPlace(i) {
  chosen = i;
  const id = data.names[i].startsWith(data.ids[i]) ? [] : [" ", make("small", {}, data.ids[i])];
  byId("place-name").replaceChildren(data.names[i], ...id);
  byId("place-facts").replaceChildren(...facts(i));
  byId("place-weeks").replaceChildren(...data.ahead.map((day, h) => {
    const cells = [data.chance && chance(data.chance[i][h]), amount(data.mean[i][h], true), interval(data.bands[i][h])];
    const numbers = cells.filter(Boolean).map((text) => make("td", { className: "n" }, text));
    return make("tr", {}, make("td", {}, dayName(day)), ...numbers);
  }));
  if (data.drivers) byId("drivers").replaceChildren(...drivers(i));
  for (const row of rows) row.classList.toggle("chosen", Number(row.dataset.place) === i);
  return Promise.all([drawHistory(i), redrawMap()]);
}

function goTo(i) {
  byId("matches").replaceChildren();
  showPlace(i);
  byId("place").scrollIntoView({ block: "nearest" });
}

// Accents, case and the order of words do not matter.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const searchable = everywhere.map((i) => folded(`${data.names[i]} ${data.ids[i]}`));

function search() {
  const query = folded(byId("search").value).trim();
  const words = query.split(/[\s,]+/);
  const rank = (i) => 2 * (folded(data.ids[i]) === query) + searchable[i].startsWith(query);
  const found = everywhere.filter((i) => words.every((word) => searchable[i].includes(word)));
  found.sort((a, b) => rank(b) - rank(a) || data.mean[b][0] - data.mean[a][0]);
  const items = found.slice(0, MOST_MATCHES).map((i) =>
    make("button", { onclick: () => goTo(i) }, data.names[i], " ", make("small", {}, data.ids[i])));
  const rest = found.length - MOST_MATCHES;
  if (rest > 0) items.push(make("p", { className: "quiet" }, `${count(rest)} more: type on to narrow them down.`));
  if (!found.length) items.push(make("p", { className: "quiet" }, "No place matches."));
  byId("matches").replaceChildren(...(query ? items : []));
}

byId("measure").append(...MEASURES.map(({ name }) => make("option", {}, name)));
byId("measure").onchange = redrawMap;
byId("span").onchange = () => drawHistory(chosen);
byId("search").oninput = search;
byId("search").onkeydown = ({ key }) => {
  const first = byId("matches").querySelector("button");
  if (key === "Enter") first?.click();
  if (key === "ArrowDown") first?.focus();
};
document.addEventListener("click", ({ target }) => target.closest(".finder") || byId("matches").replaceChildren());
for (const row of rows) row.onclick = () => goTo(Number(row.dataset.place));

Promise.all([showPlace(chosen), data.record && drawRecord(data.record)]).then(() => {
  byId("map").on("plotly_click", ({ points }) => goTo(points[0].customdata));
  document.body.dataset.drawn = "yes";
});
