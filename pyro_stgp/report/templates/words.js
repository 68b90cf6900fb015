"use strict";
// The page's data, and how it is written. Text from it only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const everywhere = data.ids.map((_, place) => place);
const [INK, GREY, PALE, LINE, BLUE, RED, GREEN] = ["#1c2430", "#5c6572", "#a3abb5", "#dfe3e8", "#0072b2", "#b34700", "#007a5a"];
const FONT = { family: "system-ui, sans-serif", size: 12, color: INK };
const ALARMS = ["", "new", "continuing"];
const [GROWING, FALLING, REBOUND, EASING] = ["growing", "falling", "rebound", "off a peak"].map((word) => data.words.trend.indexOf(word));
// `step` is a position among the horizons that are shown, and `paper` whether the page is printing.
const view = { step: 0, place: 0, paper: false };
const position = () => data.shown[view.step];
const clusterOf = everywhere.map(() => null);
for (const cluster of data.clusters) for (const i of cluster.places) if (!clusterOf[i] || clusterOf[i].everywhere) clusterOf[i] = cluster;

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}
const small = (text, className = "") => text && make("small", { className }, text);
const tag = (text, className = text) => make("span", { className: `tag ${className}` }, text);

// Rounds as `half_up` does for the sentences.
function fixed(value, digits) {
  const style = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value === null ? "–" : (Math.round(value * 10 ** digits) / 10 ** digits).toLocaleString("en-US", style);
}
const count = (value, decimals = false) => fixed(value, decimals && value < 9.95 ? 1 : 0);
// In the data's unit: a rate keeps its decimals.
const amount = (value, expected = false) => (data.unit.decimals ? fixed(value, data.unit.decimals) : count(value, expected));
const chance = (p) => (p < 0.01 ? "<1%" : p > 0.99 ? ">99%" : `${Math.round(100 * p)}%`);
const interval = (band) => `${amount(band[0])} to ${amount(band.at(-1))}`;
const latest = (series, i) => (series.estimated[i] ? "≈ " : "") + amount(series.last[i]);
const perHead = (value, people) => (people > 0 && value !== null ? (1e5 * value) / people : null);
// Plotly reads tags in its labels, and a place's name must stay text.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const periodName = (day) => `${data.period === "week" ? `${Number(day.slice(8))} ` : ""}${MONTHS[day.slice(5, 7) - 1]} ${day.slice(0, 4)}`;

// The cells that a place's own table shares with the table of all.
const forecastCell = (series, i, h) =>
  make("td", { className: "n" }, make("b", {}, amount(series.mean[i][h], true)), " ", small(interval(series.bands[i][h])));

function trendCell(series, i, h) {
  const code = series.trend[i][h];
  const from = { [GROWING]: "from", [FALLING]: "from", [REBOUND]: "lately", [EASING]: "lately" }[code];
  const word = data.words.trend[code];
  return make("td", { className: `trend ${word}` }, word, " ", from && small(`${from} ${amount(series.start[i][h])}`));
}

function hotspotCell(i, step, warned = false) {
  const kind = ALARMS[data.alarm[step][i]];
  const mark = kind && tag(kind === "new" ? "new alarm" : "alarm", data.noSkill[step] || data.doubtful[step][i] ? "" : `${kind} alarm`);
  return make("td", { className: "n hotspot" }, chance(data.chance[step][i]), " ", mark, warned && data.noSkill[step] && small("no skill", "warn"));
}

// A key of the page's own wraps on a phone, where Plotly's legend would take half the chart.
function showKey(id, items) {
  byId(`${id}-key`).replaceChildren(...items.filter(Boolean).map(([shape, colour, text]) => {
    const mark = make("i", { className: shape });
    mark.style.color = colour;
    return make("span", {}, mark, text);
  }));
}
