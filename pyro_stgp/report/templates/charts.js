"use strict";
// The Plotly charts: the map, one place's history, and the weekly scores.

const data = JSON.parse(document.getElementById("data").textContent);
const everywhere = data.ids.map((_, place) => place);
const [INK, GREY, LINE, BLUE, RED, GREEN] = ["#1c2430", "#5c6572", "#dfe3e8", "#0072b2", "#d55e00", "#007a5a"];
const ALARMS = ["No alarm", "New alarm", "Continuing alarm"];
const FONT = { family: "system-ui, sans-serif", size: 12, color: INK };
const STILL = { displayModeBar: false, responsive: true };

// Rounds as `half_up` does for the tables.
function fixed(value, digits) {
  const style = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value === null ? "–" : (Math.round(value * 10 ** digits) / 10 ** digits).toLocaleString("en-US", style);
}
const count = (value, decimals = false) => fixed(value, decimals && value < 9.95 ? 1 : 0);
// In the data's unit: a rate keeps its decimals.
const amount = (value, expected = false) => (data.unit.decimals ? fixed(value, data.unit.decimals) : count(value, expected));
const chance = (p) => (p < 0.01 ? "<1%" : p > 0.99 ? ">99%" : `${Math.round(100 * p)}%`);
const interval = (band) => `${amount(band[0])} to ${amount(band[3])}`;
// Plotly reads tags in its labels, and a place's name must stay text.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

const MEASURES = [
  data.chance && { name: "Hotspot probability", of: (i) => data.chance[i][0], share: true },
  data.ranks.per_100000 && {
    name: `Expected ${data.unit.noun} per 100,000`,
    of: (i) => (data.population[i] > 0 ? (1e5 * data.mean[i][0]) / data.population[i] : null),
  },
  { name: `Expected ${data.unit.noun}`, of: (i) => data.mean[i][0] },
  { name: "Probability of a rise", of: (i) => data.growth[i], share: true },
].filter(Boolean);

// The outlines come projected. A small patch on the equator of Plotly's globe keeps their shape.
const degrees = (steps) => steps / 800;
const at = (places) => ({
  type: "scattergeo",
  lon: places.map((i) => degrees(data.map.points[i][0])),
  lat: places.map((i) => degrees(data.map.points[i][1])),
});
function unpack(steps) {
  const ring = [];
  for (let k = 0, x = 0, y = 0; k < steps.length; k += 2) {
    ring.push([degrees((x += steps[k])), degrees((y += steps[k + 1]))]);
  }
  return ring;
}
const outlined = everywhere.filter((i) => data.map.shapes[i].length);
const bare = everywhere.filter((i) => !data.map.shapes[i].length);
const polygons = (i) => data.map.shapes[i].map((polygon) => polygon.map(unpack));
const geojson = {
  type: "FeatureCollection",
  features: outlined.map((i) => ({
    type: "Feature",
    id: `p${i}`,
    geometry: { type: "MultiPolygon", coordinates: polygons(i) },
  })),
};
// With a base map already at hand, even an empty one, Plotly does not fetch its own.
window.PlotlyGeoAssets.topojson.world_110m = { type: "Topology", objects: {}, arcs: [] };

function hover(i) {
  const lines = [`<b>${plain(data.names[i])}</b>`];
  if (data.chance) lines.push(`${ALARMS[data.alarm[i]]}, probability ${plain(chance(data.chance[i][0]))}`);
  lines.push(`Expected ${plain(data.unit.noun)}: ${amount(data.mean[i][0], true)} (${interval(data.bands[i][0])})`);
  return [...lines, `Last week${data.nowcast?.open[i].at(-1) ? " so far" : ""}: ${amount(data.cases[i].at(-1))}`].join("<br>");
}

function drawMap(measure, chosen) {
  const map = document.getElementById("map");
  const width = map.clientWidth;
  const [right, upper] = data.map.size.map(degrees);
  map.style.height = `${Math.min(560, Math.max(260, 84 + (width * (upper + 0.55)) / (right + 0.4)))}px`;
  const size = Math.min(16, Math.max(3, (0.33 * width) / Math.sqrt(everywhere.length)));
  const edge = { color: "rgba(60,60,60,0.45)", width: everywhere.length > 1000 ? 0.15 : 0.5 };
  const live = (places) => ({ customdata: places, text: places.map(hover), hoverinfo: "text", showlegend: false });
  const shades = (places) => places.map(measure.of);
  const [known, unknown] = [true, false].map((has) => outlined.filter((i) => (measure.of(i) !== null) === has));
  const areas = (places) => ({
    type: "choropleth", geojson, locations: places.map((i) => `p${i}`), marker: { line: edge }, ...live(places),
  });
  const traces = [
    { ...areas(known), z: shades(known), coloraxis: "coloraxis" },
    { ...areas(unknown), z: unknown.map(() => 0), colorscale: [[0, LINE], [1, LINE]], showscale: false },
    { ...at(bare), ...live(bare), marker: { size, color: shades(bare), coloraxis: "coloraxis", line: edge } },
  ].filter((trace) => trace.customdata.length);
  for (const [k, { label, frame }] of data.map.insets.entries()) {
    const [x0, y0, x1, y1] = frame.flat().map(degrees);
    // Under small frames the labels would run together, so every other one goes on top.
    const above = k % 2 === 1 && ((x1 - x0) * width) / right < 40;
    traces.push({
      type: "scattergeo", mode: "lines+text", lon: [x0, x1, x1, x0, x0], lat: [y0, y0, y1, y1, y0],
      text: [0, 1, 2, 3, 4].map((corner) => (corner === (above ? 3 : 0) ? plain(label) : "")),
      textposition: above ? "top right" : "bottom right", textfont: { size: 9, color: GREY },
      line: { color: LINE, width: 1 }, hoverinfo: "skip", showlegend: false,
    });
  }
  for (const [kind, symbol, fill] of data.alarm ? [[1, "triangle-up", INK], [2, "circle", "#fff"]] : []) {
    const line = { color: fill === INK ? "#fff" : INK, width: size > 6 ? 1 : 0.5 };
    // Where places are points, a mark must leave their colour to be seen.
    const room = outlined.length ? 1 : 0.7;
    const marker = { symbol, color: fill, line, size: room * size * (kind === 1 ? 0.9 : 0.6) + 1 };
    const places = everywhere.filter((i) => data.alarm[i] === kind);
    traces.push({ ...at(places), name: ALARMS[kind], marker, hoverinfo: "skip" });
  }
  const ring = { symbol: "circle-open", size: size + 12, color: BLUE, line: { width: 2.5 } };
  traces.push({ ...at([chosen]), marker: ring, hoverinfo: "skip", showlegend: false });

  // A few extreme places must not wash out the rest.
  const sorted = shades(everywhere).filter((value) => value > 0).sort((a, b) => a - b);
  const top = measure.share ? 1 : (sorted[Math.ceil(0.98 * (sorted.length - 1))] ?? 1);
  const colours = measure.share
    ? ["#fffbe6", "#fed976", "#fd8d3c", "#e31a1c", "#800026"]
    : ["#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b"];
  return Plotly.react(map, traces, {
    font: FONT,
    margin: { l: 0, r: 0, t: 28, b: 56 },
    uirevision: "kept",
    hoverlabel: { bgcolor: "#fff", align: "left" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" },
    geo: {
      visible: false, fitbounds: false, projection: { type: "equirectangular" },
      lonaxis: { range: [-0.2, right + 0.2] }, lataxis: { range: [-0.35, upper + 0.2] },
    },
    coloraxis: {
      cmin: 0, cmax: top, colorscale: colours.map((colour, k) => [k / 4, colour]),
      colorbar: {
        orientation: "h", y: 0, yanchor: "top", ypad: 0, len: 0.7, thickness: 10, outlinewidth: 0,
        tickformat: measure.share ? ".0%" : ",~g",
        title: { side: "bottom", text: plain(measure.name) + (sorted.at(-1) > top ? " (darkest: this or more)" : "") },
      },
    },
  }, {
    responsive: true, displaylogo: false, scrollZoom: false, displayModeBar: true,
    modeBarButtons: [["zoomInGeo", "zoomOutGeo", "resetGeo"]],
  });
}

const overTime = (title, yaxis = {}) => ({
  font: FONT,
  margin: { l: 8, r: 8, t: 8, b: 8 },
  hovermode: "x unified",
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal", font: { size: 11 } },
  xaxis: { type: "date", fixedrange: true, automargin: true, showgrid: false, hoverformat: "Week ending %-d %b %Y" },
  yaxis: {
    title: { text: plain(title), standoff: 6 }, rangemode: "tozero", fixedrange: true, automargin: true,
    gridcolor: LINE, zerolinecolor: GREY, tickformat: ",~g", ...yaxis,
  },
});

function drawHistory(i) {
  const start = Math.max(0, data.weeks.length - Number(document.getElementById("span").value));
  const [cases, hot, late] = [data.cases[i], (data.hotspots?.[i] ?? []).filter((k) => k >= start), data.nowcast];
  // Nowcasts show from the first week that is still open.
  const first = late?.open[i].indexOf(1) ?? -1;
  const open = first < 0 ? 0 : late.ahead.length - first;
  const settled = cases.length - open;
  // Each week's interval is a bar of its own, so that a single week shows too.
  const band = (x, bands, low, high, color, name) => ({
    type: "bar", name, x, width: 7 * 864e5, marker: { color }, hoverinfo: "skip", showlegend: Boolean(name),
    base: bands.map((b) => b[low]), y: bands.map((b) => b[high] - b[low]),
  });
  const line = (name, x, y, color, marker, dash = "solid") => ({ name, x, y, mode: "lines+markers", line: { color, dash, width: 1.5 }, marker });
  const traces = [
    line("Reported", data.weeks.slice(start, settled), cases.slice(start, settled), INK, { size: 3 }),
    {
      name: "Hotspot", x: hot.map((k) => data.weeks[k]), y: hot.map((k) => cases[k]), mode: "markers",
      marker: { color: RED, symbol: "diamond", size: 7 }, hoverinfo: "name",
    },
    line("Expected", data.ahead, data.mean[i], BLUE, { size: 5 }),
    band(data.ahead, data.bands[i], 0, 3, "#cfe4f2", "95% interval"),
    band(data.ahead, data.bands[i], 1, 2, "#8fc0e0", "50% interval"),
  ];
  if (open) {
    const [weeks, bands] = [late.ahead.slice(first), late.bands[i].slice(first)];
    traces.push(
      line("Reported so far", weeks, cases.slice(settled), GREY, { size: 6, symbol: "circle-open" }, "dot"),
      line("Nowcast", weeks, late.mean[i].slice(first), GREEN, { size: 5, symbol: "square" }),
      band(weeks, bands, 0, 3, "#c4e8dc"),
    );
  }
  return Plotly.react("history", traces, { ...overTime(`Weekly ${data.unit.noun}`), barmode: "overlay" }, STILL);
}

function drawRecord({ weeks, measure, lines }) {
  const styles = [{ color: BLUE }, { color: GREY, dash: "dot" }];
  const traces = lines.map(({ name, values }, k) => ({ name, x: weeks, y: values, mode: "lines+markers", line: styles[k] }));
  const layout = measure === "f1"
    ? overTime("F1 in each week", { range: [-0.04, 1.04], tickformat: ".0%" })
    : overTime(`Average error, ${data.unit.noun}`);
  if (weeks.length < 9) Object.assign(layout.xaxis, { tickvals: weeks, tickformat: "%-d %b" });
  return Plotly.react("weekly", traces, layout, STILL);
}
