// The table of places: which rows show, and in what order.

const byId = (id) => document.getElementById(id);
const rows = [...document.querySelectorAll("tr[data-place]")];
const FIRST_ROWS = 15;
let [allRows, reversed] = [false, false];

function arrangeRows() {
  const [group, kind, order] = ["group", "kind", "order"].map((id) => byId(id)?.value);
  const rank = (row) => (data.ranks[order][row.dataset.place] ?? NaN) * (reversed ? -1 : 1) || Number.MAX_VALUE;
  const kept = rows.filter(({ dataset }) => (!group || dataset.group === group) && (!kind || dataset.kind.split(" ").includes(kind)));
  const shown = kept.sort((a, b) => rank(a) - rank(b)).slice(0, allRows ? undefined : FIRST_ROWS);
  shown.forEach((row, k) => (row.firstElementChild.textContent = k + 1));
  const body = document.createDocumentFragment();
  for (const row of shown) body.append(row);
  document.querySelector("#ranking tbody").replaceChildren(body);
  for (const head of document.querySelectorAll("th[data-rank]")) {
    head.ariaSort = head.dataset.rank !== order ? null : reversed === (order === "name") ? "descending" : "ascending";
  }
  byId("no-rows").hidden = kept.length > 0;
  byId("more").hidden = kept.length <= FIRST_ROWS;
  byId("more").textContent = allRows ? `Show the first ${FIRST_ROWS}` : `Show all ${count(kept.length)}`;
  return shown;
}

byId("order").onchange = () => (reversed = false);
byId("ranking").onchange = arrangeRows;
byId("more").onclick = () => {
  allRows = !allRows;
  arrangeRows();
};
byId("more-areas")?.addEventListener("click", ({ target }) => target.remove());
for (const head of document.querySelectorAll("th[data-rank]")) {
  head.onclick = () => {
    reversed = byId("order").value === head.dataset.rank && !reversed;
    byId("order").value = head.dataset.rank;
    arrangeRows();
  };
}
