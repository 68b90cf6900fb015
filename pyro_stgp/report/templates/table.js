// The table of places or of areas: which rows show, and in what order.

const [FIRST_ROWS, PRINTED_ROWS] = [8, 8];
let [allRows, reversed] = [false, false];
const KINDS = {
  alarm: (i) => data.alarm[view.step][i],
  new: (i) => ALARMS[data.alarm[view.step][i]] === "new",
  signal: (i) => clusterOf[i],
  growing: (i) => places.trend[i][position()] === GROWING,
  falling: (i) => places.trend[i][position()] === FALLING,
  silent: (i) => places.reported[i] === null,
};
const newPeaks = new Set(data.clusters.filter((one) => one.status === "new" && !one.everywhere).map((one) => one.places[0]));
const alarmsIn = (area) => data.areas.members[area].filter((i) => data.alarm[view.step][i]).length;

// Each gives the number by which rows are ranked, from the largest down.
function measures(series, areas) {
  const h = position();
  const moved = (i) => [GROWING, FALLING].includes(series.trend[i][h]);
  const people = (i) => (areas ? series.members[i] : [i]).reduce((sum, place) => sum + data.population[place], 0);
  return {
    priority: (i) => (areas ? moved(i) * (series.mean[i][h] - series.start[i][h]) : newPeaks.has(i) ? 1 / clusterOf[i].number : -data.priority[view.step][i]),
    last: (i) => series.last[i],
    mean: (i) => series.mean[i][h],
    change: (i) => (moved(i) ? Math.log(series.mean[i][h] / series.start[i][h]) : 0),
    chance: (i) => (areas ? alarmsIn(i) : data.chance[view.step][i]),
    rate: (i) => perHead(series.mean[i][h], people(i)),
  };
}

function showRows() {
  const [group, kind, order] = ["group", "kind", "order"].map((id) => byId(id)?.value);
  const [areas, h, way] = [kind === "areas", position(), reversed ? -1 : 1];
  const [series, names] = areas ? [data.areas, data.areas.names] : [places, data.names];
  const kept = [...names.keys()].filter((i) => areas || ((!group || data.groups[i] === group) && (!kind || KINDS[kind](i))));
  const by = measures(series, areas);
  const of = by[order];
  const byNumber = (a, b) => (of(a) === null) - (of(b) === null) || way * (of(b) - of(a));
  kept.sort(of ? byNumber : (a, b) => way * names[a].localeCompare(names[b]));

  const rows = kept.slice(0, view.paper ? PRINTED_ROWS : allRows ? undefined : FIRST_ROWS).map((i) => {
    const name = areas ? make("b", {}, names[i] || "In no area") : make("button", {}, names[i]);
    const below = order === "rate" ? `${count(by.rate(i), true)} per 100,000` : areas ? "" : names[i].includes(data.groups[i]) ? "" : data.groups[i];
    const part = series.reported[i] === null ? small("silent", "warn") : series.estimated[i] && small(`${amount(series.reported[i])} so far`);
    const row = make(
      "tr", { className: !areas && i === view.place ? "chosen" : "" },
      make("td", { className: "where" }, name, " ", !areas && clusterOf[i] && !clusterOf[i].everywhere && tag("signal", `${clusterOf[i].status} signal`), small(below)),
      make("td", { className: "n" }, make("span", { className: series.estimated[i] ? "nowcast" : "" }, latest(series, i)), part),
      forecastCell(series, i, h),
      trendCell(series, i, h),
      data.chance && (areas ? make("td", { className: "n" }, `${alarmsIn(i)} of ${series.members[i].length}`, small("with an alarm")) : hotspotCell(i, view.step)),
    );
    if (!areas) row.dataset.place = i;
    return row;
  });
  document.querySelector("#ranking tbody").replaceChildren(...rows);
  for (const head of document.querySelectorAll("th[data-order]")) {
    head.ariaSort = head.dataset.order !== order ? null : reversed === (order === "name") ? "descending" : "ascending";
  }
  byId("no-rows").hidden = kept.length > 0;
  byId("more").hidden = kept.length <= (view.paper ? PRINTED_ROWS : FIRST_ROWS);
  byId("more").dataset.rest = count(kept.length - rows.length);
  byId("more").textContent = allRows ? `Show the first ${FIRST_ROWS}` : `Show all ${count(kept.length)}`;
}
