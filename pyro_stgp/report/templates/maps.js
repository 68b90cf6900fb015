// The two maps: of the latest period with its clusters, and of a forecast with its alarms.

const WARM = ["#fffbe6", "#fed976", "#fd8d3c", "#e31a1c", "#800026"];
const COOL = ["#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b"];
const ACTIVITY_COLOURS = ["#f4f6f8", "#dbe9f3", "#fee08b", "#f98e52", "#b3202c"];
const TREND_COLOURS = ["#dde1e6", "#e8843c", "#5ba3d0", "#f6ddc3", "#c3dff2", "#f1f3f5"];
const hasPeople = data.population && !data.unit.decimals;
const { places } = data;
const PAPER_WIDTHS = { "now-map": 310, map: 250 }; // as in the style sheet
const MOST_MARKS = 400;
const MARGIN = 0.55; // degrees, for the marks of places at the edge

// A measure has `classes` with a colour each, or else a scale, which ends at `top` if that is fixed.
const NOW = [
  data.usual && {
    name: "how unusual", of: (i) => data.score[i], colours: WARM, top: 6,
    ticks: { tickvals: [0.7, 3, 5.3], ticktext: ["as expected", "raised", "far above"] },
  },
  hasPeople && { name: `${data.unit.noun} per 100,000`, of: (i) => perHead(places.last[i], data.population[i]) },
  { name: data.unit.noun, of: (i) => places.last[i] },
  { name: "activity", of: (i) => data.activity[i], classes: data.words.activity, colours: ACTIVITY_COLOURS },
].filter(Boolean);
const AHEAD = [
  { name: "trend", of: (i) => places.trend[i][position()], classes: data.words.trend, colours: TREND_COLOURS },
  data.chance && {
    name: "hotspot probability", of: (i) => data.chance[view.step][i], colours: WARM, top: 1, ticks: { tickformat: ".0%" },
  },
  hasPeople && { name: "forecast per 100,000", of: (i) => perHead(places.mean[i][position()], data.population[i]) },
  { name: `forecast ${data.unit.noun}`, of: (i) => places.mean[i][position()] },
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

// `marks` gives the traces on top from the size of a point, and `key` explains them.
function drawMap(id, measure, hover, marks, key) {
  const map = byId(id);
  const width = view.paper ? PAPER_WIDTHS[id] : map.clientWidth;
  const [right, upper] = data.map.size.map(degrees);
  const [wide, tall] = [right + 2 * MARGIN, upper + 2 * MARGIN];
  const bar = measure.classes ? 0 : 30;
  const height = Math.min(view.paper ? 300 : width < 500 ? 400 : 440, Math.max(170, bar + (width * tall) / wide));
  const across = Math.sqrt(right * upper) * Math.min(width / wide, (height - bar) / tall);
  const size = Math.min(16, Math.max(2.5, (0.6 * across) / Math.sqrt(everywhere.length)));
  const edge = { color: "rgba(60,60,60,0.45)", width: everywhere.length > 1000 ? 0.15 : 0.5 };
  const live = (chosen) => ({ customdata: chosen, text: chosen.map(hover), hoverinfo: "text" });
  const shades = (chosen) => chosen.map(measure.of);
  const isKnown = (has) => (i) => (measure.of(i) !== null) === has;
  const traces = [true, false].flatMap((has) => {
    const [areas, points] = [outlined.filter(isKnown(has)), bare.filter(isKnown(has))];
    // The darkest points are drawn last, or the rest would hide them.
    if (has && !measure.classes) points.sort((a, b) => measure.of(a) - measure.of(b));
    return [
      { ...shaded(areas, PALE), ...live(areas), marker: { line: edge }, ...(has && { z: shades(areas), coloraxis: "coloraxis" }) },
      { ...at(points), ...live(points), marker: { size, line: { ...edge, width: size < 5 ? 0 : 0.5 }, color: PALE, ...(has && { color: shades(points), coloraxis: "coloraxis" }) } },
    ];
  }).filter((trace) => trace.customdata.length);
  for (const [k, { label, frame }] of data.map.insets.entries()) {
    const [x0, y0, x1, y1] = frame.flat().map(degrees);
    // Under small frames the labels would run together, so every other one goes on top.
    const above = k % 2 === 1 && ((x1 - x0) * width) / right < 40;
    traces.push({
      type: "scattergeo", mode: "lines+text", lon: [x0, x1, x1, x0, x0], lat: [y0, y0, y1, y1, y0],
      text: [0, 1, 2, 3, 4].map((corner) => (corner === (above ? 3 : 0) ? plain(label) : "")),
      textposition: above ? "top right" : "bottom right", textfont: { size: 9, color: GREY },
      line: { color: LINE, width: 1 }, hoverinfo: "skip",
    });
  }
  traces.push(...marks(size).map((trace) => ({ ...trace, hoverinfo: "skip" })));

  // A few extreme places must not wash out the rest.
  const all = shades(everywhere);
  const sorted = all.filter((value) => value > 0).sort((a, b) => a - b);
  const colours = measure.colours ?? COOL;
  const top = measure.classes ? colours.length - 1 : (measure.top ?? sorted[Math.ceil(0.98 * (sorted.length - 1))] ?? 1);
  showKey(id, [
    ...(measure.classes ?? []).map((word, k) => all.includes(k) && ["box", colours[k], word]),
    all.includes(null) && ["box", PALE, "unknown"],
    !measure.classes && !measure.top && sorted.at(-1) > top && ["box", colours.at(-1), `${amount(top, true)} or more`],
    ...key,
  ]);
  map.style.height = `${height}px`;
  return Plotly.react(map, traces, {
    font: FONT, width, height, showlegend: false, uirevision: "kept",
    // On a phone, a drag must scroll the page until the map has been zoomed.
    dragmode: matchMedia("(pointer: coarse)").matches && !(map.layout?.geo.projection.scale > 1) ? false : "pan",
    margin: { l: 0, r: 0, t: 0, b: bar },
    hoverlabel: { bgcolor: "#fff", align: "left" },
    geo: {
      visible: false, fitbounds: false, projection: { type: "equirectangular" },
      lonaxis: { range: [-MARGIN, right + MARGIN] }, lataxis: { range: [-MARGIN, upper + MARGIN] },
    },
    coloraxis: {
      cmin: 0, cmax: top, colorscale: colours.map((colour, k) => [k / (colours.length - 1), colour]), showscale: !measure.classes,
      colorbar: { orientation: "h", y: 0, yanchor: "top", ypad: 0, len: 0.9, thickness: 8, outlinewidth: 0, tickformat: ",~g", tickangle: 0, nticks: 5, ...measure.ticks },
    },
  }, { displaylogo: false, scrollZoom: false, displayModeBar: true, modeBarButtons: [["zoomInGeo", "zoomOutGeo", "resetGeo"]] });
}

const shaded = (chosen, colour) => ({
  type: "choropleth", geojson, locations: chosen.map((i) => `p${i}`), z: chosen.map(() => 0),
  colorscale: [[0, colour], [1, colour]], showscale: false,
});

function drawNow() {
  const hover = (i) => [
    `<b>${plain(data.names[i])}</b>`,
    clusterOf[i] && `Signal ${clusterOf[i].number}, ${clusterOf[i].status}`,
    places.reported[i] === null ? "No report" : `${amount(places.reported[i])} reported${places.estimated[i] ? " so far" : ""}`,
    (data.seasoned || clusterOf[i]) && (data.expected?.[i] ?? null) !== null && `${amount(data.expected[i], true)} expected`,
    data.activity[i] !== null && `Activity: ${data.words.activity[data.activity[i]]}`,
  ].filter(Boolean).join("<br>");
  const local = data.clusters.filter((cluster) => !cluster.everywhere);
  const marks = (size) => ["continuing", "new"].flatMap((status) => {
    const [own, color] = [local.filter((cluster) => cluster.status === status), status === "new" ? RED : INK];
    const members = own.flatMap((cluster) => cluster.places);
    const hasShape = (has) => members.filter((i) => data.map.shapes[i].length > 0 === has);
    const pins = at(own.map((cluster) => cluster.places[0]));
    return own.length ? [
      ...(hasShape(true).length ? [{ ...shaded(hasShape(true), "rgba(0,0,0,0)"), marker: { line: { color, width: 1.8 } } }] : []),
      { ...at(hasShape(false)), marker: { symbol: "circle-open", size: size + 4, color, line: { width: 1.5 } } },
      // Beside the place, so that its colour shows.
      {
        ...pins, lon: pins.lon.map((x) => x + 0.35), lat: pins.lat.map((y) => y + 0.25), mode: "markers+text",
        text: own.map((cluster) => cluster.number), textfont: { color: "#fff", size: 11, weight: 700 }, cliponaxis: false,
        marker: { size: 18, color, opacity: 1, line: { color: "#fff", width: 1 } },
      },
    ] : [];
  });
  const key = [["new", RED], ["continuing", INK]].map(([status, colour]) => local.some((one) => one.status === status) && ["ring", colour, `${status} signal`]);
  return drawMap("now-map", NOW[byId("now-measure").selectedIndex], hover, marks, key);
}

function drawAhead() {
  const [h, alarms] = [position(), data.alarm?.[view.step] ?? []];
  const hover = (i) => [
    `<b>${plain(data.names[i])}</b>`,
    `Latest ${latest(places, i)}`,
    `Forecast ${amount(places.mean[i][h], true)} (${interval(places.bands[i][h])}): ${data.words.trend[places.trend[i][h]]}`,
    data.chance && `Hotspot ${plain(chance(data.chance[view.step][i]))}${alarms[i] ? `, ${ALARMS[alarms[i]]} alarm` : ""}`,
  ].filter(Boolean).join("<br>");
  // Hundreds of marks would hide the map.
  function marked(kind) {
    const found = everywhere.filter((i) => alarms[i] === kind);
    return found.length > MOST_MARKS ? [] : found;
  }
  const marks = (size) => [
    ...[[2, "circle", "#fff", 0.45], [1, "triangle-up", INK, 0.7]].map(([kind, symbol, color, share]) => ({
      ...at(marked(kind)),
      marker: { symbol, color, size: share * size + 1, line: { color: color === INK ? "#fff" : INK, width: size > 6 ? 0.8 : 0.3 } },
    })),
    { ...at(view.paper ? [] : [view.place]), marker: { symbol: "circle-open", size: size + 12, color: BLUE, line: { width: 2.5 } } },
  ];
  const doubt = data.noSkill[view.step] ? " (no skill)" : "";
  const key = [marked(1).length && ["triangle", INK, `new alarm${doubt}`], marked(2).length && ["ring", INK, `continuing alarm${doubt}`]];
  return drawMap("map", AHEAD[byId("measure").selectedIndex], hover, marks, key);
}
