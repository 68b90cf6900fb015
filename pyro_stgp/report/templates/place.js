// One place, and the search for it.

const MOST_MATCHES = 8;

function facts(i) {
  const [reported, cluster] = [places.reported[i], clusterOf[i]];
  const parts = [cluster && tag(`${cluster.status} signal ${cluster.number}`), " "];
  parts.push(reported === null ? "No report yet." : `Reported: ${amount(reported)}${places.estimated[i] ? " so far" : ""}.`);
  if (places.estimated[i]) {
    parts.push(" ", make("span", { className: "nowcast" }, `Nowcast: ${latest(places, i)} (${interval(data.nowcast.bands[i].at(-1))}).`));
  }
  const usual = data.usual?.[i].map((ends) => ends.at(-1)) ?? [null];
  if (usual[0] !== null) parts.push(` Usual range: ${interval(usual)}.`);
  if (data.activity[i] !== null) parts.push(" Activity: ", make("b", {}, data.words.activity[data.activity[i]]), ".");
  if (data.population?.[i]) parts.push(` Population ${count(data.population[i])}.`);
  const [raised, right, hotspots] = data.record?.places?.[i] ?? [];
  if (raised || hotspots) parts.push(` Past alarms here: ${raised ? `${right} of ${raised} true` : "none"}; hotspots missed: ${hotspots - right}.`);
  return parts.filter(Boolean);
}

function drivers(i) {
  const widest = Math.max(1, ...data.drivers[i].map(Math.abs));
  const lines = data.drivers[i].flatMap((part, k) => {
    const [width, bar, factor] = [(50 * Math.abs(part)) / widest, make("i"), Math.exp(Math.abs(part))];
    bar.style.cssText = `width:${width}%;margin-left:${part < 0 ? 50 - width : 50}%;background:${part < 0 ? BLUE : RED}`;
    const effect = `${part < 0 ? "÷" : "×"} ${factor > 1000 ? "over 1,000" : count(factor, true)}`;
    return factor < 1.05 ? [] : [make("span", {}, data.driverNames[k]), make("span", { className: "push" }, bar), make("span", {}, effect)];
  });
  return lines.length ? [small(`What moves the odds of a hotspot, ${periodName(data.ahead[0])}`), ...lines] : [];
}

// What tells a place from others of its name.
const whereabouts = (i) => [data.groups[i], data.ids[i]].filter((text) => !folded(data.names[i]).includes(folded(text))).join(" · ");

function showPlace() {
  const i = view.place;
  byId("place-name").replaceChildren(data.names[i], " ", small(whereabouts(i)));
  byId("place-facts").replaceChildren(...facts(i));
  byId("place-periods").replaceChildren(...data.shown.map((h, step) => make(
    "tr", {}, make("td", {}, periodName(data.ahead[h])), forecastCell(places, i, h), trendCell(places, i, h), data.chance && hotspotCell(i, step, true),
  )));
  if (data.drivers) byId("drivers").replaceChildren(...drivers(i));
  return drawHistory(i);
}

function goTo(i) {
  view.place = i;
  byId("matches").replaceChildren();
  for (const draw of [showPlace, drawAhead, showRows]) draw();
  byId("place").scrollIntoView({ block: "nearest" });
}

// Accents, case and the order of words do not matter.
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
const searchable = everywhere.map((i) => folded(`${data.names[i]} ${data.groups[i]} ${data.ids[i]}`));

function search() {
  const query = folded(byId("search").value).trim();
  const words = query.split(/[\s,]+/);
  const rank = (i) => 2 * (folded(data.ids[i]) === query) + searchable[i].startsWith(query);
  const found = everywhere.filter((i) => words.every((word) => searchable[i].includes(word)));
  found.sort((a, b) => rank(b) - rank(a) || places.mean[b][0] - places.mean[a][0]);
  const items = found.slice(0, MOST_MATCHES).map((i) => make("button", { onclick: () => goTo(i) }, data.names[i], " ", small(whereabouts(i))));
  const rest = found.length - MOST_MATCHES;
  if (rest > 0) items.push(make("p", { className: "quiet" }, `${count(rest)} more: type on to narrow them down.`));
  if (!found.length) items.push(make("p", { className: "quiet" }, "No place matches."));
  byId("matches").replaceChildren(...(query ? items : []));
}
