// Adds and removes the editor's rows, and carries a change over to the fields that follow from it.

const form = document.getElementById("protocol-editor");
const all = (selector, within = form) => [...within.querySelectorAll(selector)];
const nameFields = () => all("td.name input");

let nextRow = Math.max(0, ...all("[data-row]").map((row) => Number(row.dataset.row.split("-")[1]))) + 1;
let isUnsaved = "unsaved" in form.dataset;

/** Each field's value before its latest change. */
const earlier = new WeakMap();

function refresh() {
  document.getElementById("structures").replaceChildren(
    ...nameFields().filter(({ value }) => value.trim()).map(({ value }) => new Option(value.trim())),
  );
  for (const table of all("[data-table]")) {
    const isFull = all("[data-row]", table).length >= Number(table.dataset.most);
    for (const button of all("[data-add]", table)) button.hidden = isFull;
  }
}

function addRow(button) {
  const rows = button.closest("[data-table]").querySelector("tbody");
  const markup = button.nextElementSibling.innerHTML;
  rows.insertAdjacentHTML("beforeend", markup.replaceAll(form.dataset.newRow, nextRow++));
  rows.lastElementChild.querySelector("input").focus();
}

function removeRow(button) {
  const row = button.closest("tr");
  const table = row.closest("[data-table]");
  const neighbour = row.nextElementSibling ?? row.previousElementSibling;
  row.remove();
  (neighbour?.querySelector("[data-remove]") ?? table.querySelector("[data-add]")).focus();
}

/** A renamed structure keeps its goals and recipes, and a threshold at the prescription stays at it. */
function followers(field, before) {
  if (before && field.matches("td.prescription_gy input")) return all("td.threshold_gy input", field.closest("tr"));
  const isRenamed = field.matches("td.name input") && before && field.value.trim();
  const isStillThere = nameFields().some(({ value }) => value.trim() === before);
  return isRenamed && !isStillThere ? all(":is(td.region, td.union, td.minus) input") : [];
}

form.addEventListener("click", ({ target }) => {
  if (target.matches("[data-add]")) addRow(target);
  else if (target.matches("[data-remove]")) removeRow(target);
  else return;
  isUnsaved = true;
  refresh();
});

form.addEventListener("change", ({ target }) => {
  if (!target.matches("td input")) return;
  const before = (earlier.get(target) ?? target.defaultValue).trim();
  for (const field of followers(target, before)) {
    if (field.value.trim() === before) field.value = target.value.trim();
  }
  if (target.value.trim()) earlier.set(target, target.value);
  refresh();
});

form.addEventListener("input", ({ target }) => (isUnsaved ||= target.name !== "columns"));
form.addEventListener("submit", () => (isUnsaved = false));
addEventListener("beforeunload", (event) => isUnsaved && event.preventDefault());

refresh();
