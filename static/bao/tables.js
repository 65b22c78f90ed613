// On a phone, a table that is too wide is stacked: each row becomes a block, and each cell gets its
// column's title, unless it has a `data-label`. tables.css lays that out.

const PHONE = matchMedia("(max-width: 700px)");

/** For each cell of these rows, the first column that it stands in. */
function* placed(rows) {
  const takenUntil = [];
  for (const [line, row] of [...rows].entries()) {
    let column = 0;
    for (const cell of row.cells) {
      while (takenUntil[column] > line) column++;
      yield [cell, column];
      for (let n = 0; n < cell.colSpan; n++) takenUntil[column++] = line + cell.rowSpan;
    }
  }
}

function label(table) {
  const titles = [];
  for (const [cell, first] of placed(table.tHead?.rows ?? [])) {
    const text = cell.textContent.trim().replace(/\s+/g, " ");
    for (let n = first; text && n < first + cell.colSpan; n++) titles[n] = titles[n] ? `${titles[n]}: ${text}` : text;
  }
  for (const part of table.querySelectorAll(":scope > :is(tbody, tfoot)")) {
    for (const [cell, column] of placed(part.rows)) {
      if (column && cell.colSpan === 1 && titles[column]) cell.dataset.label ??= titles[column];
    }
  }
}

function isTooWide(table) {
  const { clientWidth } = table.parentElement;
  const { paddingLeft, paddingRight } = getComputedStyle(table.parentElement);
  return table.scrollWidth > clientWidth - parseFloat(paddingLeft) - parseFloat(paddingRight) + 1;
}

function fit() {
  for (const table of document.querySelectorAll("main table")) {
    // One that is stacked stays so until the window changes, or a poll would move the page.
    const isStacked = PHONE.matches && (table.classList.contains("stacked") || isTooWide(table));
    if (isStacked) label(table);
    table.classList.toggle("stacked", isStacked);
  }
}

let width = innerWidth;
addEventListener("resize", () => {
  if (width === innerWidth) return; // as when a phone's address bar slides away
  width = innerWidth;
  for (const table of document.querySelectorAll("table.stacked")) table.classList.remove("stacked");
  fit();
});
const refit = () => PHONE.matches && fit();
new MutationObserver(refit).observe(document.querySelector("main"), { childList: true, subtree: true });
document.addEventListener("toggle", refit, true);
refit();
