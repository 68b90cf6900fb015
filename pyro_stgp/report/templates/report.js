// The page's controls.

function showActivity() {
  const counts = data.words.activity.map((_, level) => data.activity.filter((found) => found === level).length);
  const levels = [...counts.keys()].filter((level) => counts[level]).reverse();
  const bar = levels.map((level) => make("i", { style: `flex:${counts[level]};background:${ACTIVITY_COLOURS[level]}` }));
  byId("activity").replaceChildren(make("div", { className: "shares" }, ...bar), make("p", { className: "key", id: "activity-key" }));
  showKey("activity", levels.map((level) => ["box", ACTIVITY_COLOURS[level], `${count(counts[level])} ${data.words.activity[level]}`]));
  if (!levels.length) byId("activity").replaceChildren(small("Too little is known to tell."));
}

function drawAll() {
  showRows();
  return Promise.all([drawWhole(), drawNow(), drawAhead(), view.paper || showPlace(), byId("others")?.open && drawErrors()]);
}

for (const [id, all, draw] of [["now-measure", NOW, drawNow], ["measure", AHEAD, drawAhead]]) {
  byId(id).append(...all.map(({ name }) => make("option", {}, name)));
  byId(id).onchange = draw;
}
// A map of no change would be blank.
const moves = places.trend.some((codes) => data.shown.some((h) => [GROWING, FALLING, REBOUND].includes(codes[h])));
if (!moves) byId("measure").selectedIndex = AHEAD.findIndex(({ name }) => name.startsWith("forecast"));
byId("horizon").onchange = ({ target }) => {
  view.step = Number(target.value);
  for (const note of document.querySelectorAll("[data-horizon]")) note.hidden = note.dataset.horizon !== target.value;
  showRows();
  drawAhead();
};
byId("order").onchange = () => (reversed = false);
byId("ranking").onchange = showRows;
byId("more").onclick = () => {
  allRows = !allRows;
  showRows();
};
byId("more-clusters")?.addEventListener("click", ({ target }) => target.remove());
byId("others")?.addEventListener("toggle", ({ target }) => target.open && drawErrors());
for (const head of document.querySelectorAll("th[data-order]")) {
  head.onclick = () => {
    reversed = byId("order").value === head.dataset.order && !reversed;
    byId("order").value = head.dataset.order;
    showRows();
  };
}
byId("search").oninput = search;
byId("search").onkeydown = ({ key }) => {
  const first = byId("matches").querySelector("button");
  if (key === "Enter") first?.click();
  if (key === "ArrowDown") first?.focus();
};
document.addEventListener("click", ({ target }) => {
  const place = target.closest("[data-place]")?.dataset.place;
  if (place) goTo(Number(place));
  else if (!target.closest(".finder")) byId("matches").replaceChildren();
});

// Charts have a fixed size, so they are drawn again for paper and for another width.
let [drawnWidth, waiting] = [innerWidth, null];
addEventListener("resize", () => {
  clearTimeout(waiting);
  if (innerWidth !== drawnWidth && !view.paper) waiting = setTimeout(() => (drawnWidth = innerWidth) && drawAll(), 150);
});
for (const event of ["beforeprint", "afterprint"]) {
  addEventListener(event, () => {
    view.paper = event === "beforeprint";
    // After printing, the page has its width on the screen back only a moment later.
    if (view.paper) drawAll();
    else setTimeout(drawAll, 100);
  });
}

view.place = Number(document.querySelector("#leads button")?.dataset.place ?? data.priority[0].indexOf(0));
showActivity();
// The first screen is painted before the maps, which take seconds with thousands of places.
drawWhole().then(() => new Promise((resolve) => setTimeout(resolve))).then(drawAll).then(() => {
  for (const [id, draw] of [["now-map", drawNow], ["map", drawAhead]]) {
    byId(id).on("plotly_click", ({ points }) => goTo(points[0].customdata));
    byId(id).on("plotly_relayout", () => matchMedia("(pointer: coarse)").matches && draw());
  }
  document.body.dataset.drawn = "yes";
});
