// The charts over time: the whole, one place, and past errors.

const [OUTER, INNER, USUAL, LATE] = ["rgba(0,114,178,0.16)", "rgba(0,114,178,0.28)", "#e9ecef", "rgba(0,122,90,0.2)"];
const SEASON = "#c9a66b";
// A month is named by its last day, which an axis would put at the next month's tick.
const dated = (days) => (data.period === "month" ? days.map((day) => `${day.slice(0, 8)}01`) : days);

function line(name, days, y, color, more = {}) {
  const text = y.map((value) => `${name}: ${amount(value, name === "Forecast")}`);
  return { name, x: dated(days), y, text, hoverinfo: "text", mode: "lines+markers", marker: { size: 3 }, ...more, line: { color, width: 2, ...more.line } };
}

// One outline for each stretch without a gap.
function band(name, days, low, high, fillcolor) {
  const [x, y, stretches] = [[], [], [[]]];
  low.forEach((value, k) => (value === null || high[k] === null ? stretches.push([]) : stretches.at(-1).push(k)));
  for (const forth of stretches.filter((stretch) => stretch.length)) {
    const back = [...forth].reverse();
    x.push(...dated([...forth, ...back].map((k) => days[k])), null);
    y.push(...forth.map((k) => high[k]), ...back.map((k) => low[k]), null);
  }
  return { name, x, y, fill: "toself", fillcolor, mode: "none", hoverinfo: "skip" };
}

// It opens from the latest number, so that a single period ahead shows too.
function fan(series, i) {
  const days = [data.past.at(-1), ...data.ahead];
  const edge = (k) => [series.last[i] ?? series.bands[i][0][k], ...series.bands[i].map((bands) => bands[k])];
  const text = series.mean[i].map((mean, h) => `Forecast: ${amount(mean, true)} (${interval(series.bands[i][h])})`);
  return [
    band("95% interval", days, edge(0), edge(3), OUTER),
    band("50% interval", days, edge(1), edge(2), INNER),
    line("Link", days.slice(0, 2), [series.last[i], series.mean[i][0]], BLUE, { mode: "lines", hoverinfo: "skip" }),
    line("Forecast", data.ahead, series.mean[i], BLUE, { text, marker: { size: data.ahead.length > 13 ? 2 : 6 } }),
  ];
}

// From the first period that is still open, the reports and the estimates part.
function course(days, reported, estimates) {
  const open = estimates.findIndex((value, k) => value !== reported[k]);
  if (open < 0) return [line("Reported", days, reported, INK)];
  const from = (values, start) => values.map((value, k) => (k < start ? null : value));
  return [
    line("Reported", days.slice(0, open), reported.slice(0, open), INK),
    line("Reported so far", days, from(reported, open), GREY, { mode: "markers", marker: { size: 6, symbol: "circle-open", color: GREY } }),
    line("Link", days, from(estimates, open - 1), GREEN, { mode: "lines", hoverinfo: "skip" }),
    line("Nowcast", days, from(estimates, open), GREEN, { mode: "markers", marker: { size: 5, color: GREEN } }),
  ];
}

// The far end of an interval may be cut off, or it would flatten all else.
function ceiling(series, i, lines, ends = []) {
  const values = [series.bands[i][0][3], ...series.mean[i], ...series.bands[i].map((bands) => bands[2]), ...lines.flat()];
  const [needed, highest] = [Math.max(...values), Math.max(...series.bands[i].map((bands) => bands[3]), ...ends)];
  return 1.06 * Math.max(needed, Math.min(highest, 1.3 * needed)) || 1;
}

const KEY = {
  Reported: ["line", INK, "reported"], "Reported so far": ["ring", GREY, "so far"], Nowcast: ["line", GREEN, "nowcast"],
  Forecast: ["fan", BLUE, "forecast, 50 and 95%"], "Usual range": ["box", USUAL, "usual range"],
  "Usual level": ["dots", GREY, "usual level"], Season: ["line", SEASON, "earlier years"], Hotspot: ["diamond", RED, "hotspot"],
};

function drawOverTime(id, traces, top, { annotations = [], right = 10 } = {}) {
  const chart = byId(id);
  const [width, height] = view.paper ? [350, 230] : [chart.clientWidth, chart.clientHeight];
  const names = traces.filter(({ y }) => y.some((value) => value !== null)).map((trace) => trace.meta ?? trace.name);
  showKey(id, Object.keys(KEY).filter((name) => names.includes(name)).map((name) => KEY[name]));
  const days = traces.flatMap((trace) => trace.x).filter(Boolean).map(Date.parse);
  const [first, last] = [Math.min(...days), Math.max(...days)];
  const margin = Math.max((last - first) / 60, 864e5);
  return Plotly.react(chart, traces, {
    font: { ...FONT, size: 11, color: GREY }, width, height, annotations, showlegend: false, hovermode: "x unified", dragmode: false,
    margin: { l: 4, r: right, t: 6, b: 4 },
    hoverlabel: { font: FONT },
    xaxis: {
      type: "date", range: [first - margin, last + margin], fixedrange: true, automargin: true, showgrid: false, tickangle: 0,
      nticks: Math.round(width / 60), ticks: "outside", ticklen: 3, tickcolor: PALE,
      ...(last - first > 150 * 864e5 && { tickformat: "%b\n%Y" }),
      hoverformat: data.period === "month" ? "%B %Y" : "Week ending %-d %b %Y",
    },
    yaxis: {
      ...(top ? { range: [0, top] } : { rangemode: "tozero" }), fixedrange: true, automargin: true, nticks: 6,
      gridcolor: "#eef0f3", zerolinecolor: PALE, tickformat: top >= 1e4 ? "~s" : ",~g",
    },
  }, { displayModeBar: false });
}

function drawWhole() {
  const { whole } = data;
  const past = whole.ends.slice(0, whole.cases.length);
  const usual = whole.usual ? [
    band("Usual range", past, whole.usual[0], whole.usual[2], USUAL),
    line("Usual level", past, whole.usual[1], GREY, { mode: "lines", line: { dash: "dot", width: 1.2 } }),
  ] : [];
  const seasons = whole.seasons.map(({ name, values }) => line(name, whole.ends, values, SEASON, { meta: "Season", mode: "lines", line: { width: 1 } }));
  const top = ceiling(whole, 0, [whole.curve, whole.usual?.[1] ?? [], ...whole.seasons.map(({ values }) => values)], whole.usual?.[2]);
  // Each earlier year is named at its end, and the names keep clear of each other.
  const ends = whole.seasons.map(({ name, values }) => ({ text: name, y: values.findLast((value) => value !== null) ?? 0 }));
  let floor = 0.03 * top;
  const annotations = ends.sort((a, b) => a.y - b.y).map(({ text, y }) => {
    floor = Math.max(y, floor) + 0.07 * top;
    return { text, y: floor - 0.07 * top, x: 1, xref: "paper", xanchor: "left", showarrow: false, font: { size: 10, color: "#8a6a2f" } };
  });
  const traces = [...usual, ...seasons, ...fan(whole, 0), ...course(past, whole.cases, whole.curve)];
  return drawOverTime("curve", traces, top, { annotations, right: ends.length ? 32 : 10 });
}

function drawHistory(i) {
  const [days, cases, late] = [data.past, data.cases[i], data.nowcast];
  const first = days.length - (late?.open[i].length ?? 0);
  const estimates = cases.map((value, k) => (late?.open[i][k - first] ? late.mean[i][k - first] : value));
  const hot = data.hotspots?.[i] ?? [];
  const traces = [
    data.usual && band("Usual range", days, ...data.usual[i], USUAL),
    late?.open[i].includes(1) && band("Nowcast's interval", days.slice(first), ...[0, 3].map((k) => late.bands[i].map((bands) => bands[k])), LATE),
    ...fan(places, i),
    ...course(days, cases, estimates),
    hot.length && line("Hotspot", hot.map((k) => days[k]), hot.map((k) => cases[k]), RED, {
      mode: "markers", marker: { symbol: "diamond", size: 7, color: RED }, text: "Hotspot",
    }),
  ];
  return drawOverTime("history", traces.filter(Boolean), ceiling(places, i, [estimates, data.usual?.[i][1].slice(-1) ?? []], data.usual?.[i][1]));
}

async function drawErrors() {
  const colours = [BLUE, GREY];
  const { ends, lines } = data.record;
  await drawOverTime("errors", lines.map(({ name, values }, k) => line(name, ends, values, colours[k], { marker: { size: 6 } })));
  showKey("errors", lines.map(({ name }, k) => ["line", colours[k], `${name}: average error`]));
}
