// Choosing a study's patients: all at once, or those whose labels match.

const list = document.getElementById("study-patients");
const boxes = [...list.querySelectorAll("input")];
const filter = document.getElementById("patient-filter");
const label = (box) => box.closest("label");

function count() {
  const chosen = boxes.filter((box) => box.checked).length;
  document.getElementById("chosen-count").textContent = `${chosen} of ${boxes.length} chosen`;
}

for (const button of document.querySelectorAll("[data-choose]")) {
  button.addEventListener("click", () => {
    for (const box of boxes.filter((each) => !label(each).hidden)) box.checked = button.dataset.choose === "all";
    count();
  });
}
filter.addEventListener("input", () => {
  const wanted = filter.value.trim().toLowerCase();
  for (const box of boxes) label(box).hidden = !label(box).textContent.toLowerCase().includes(wanted);
});
// Enter here would start the study.
filter.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
list.addEventListener("change", count);
count();
