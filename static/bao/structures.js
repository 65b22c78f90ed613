// The structures to confirm: only a target has a dose, and a structure's name takes the CT to it.

const form = document.getElementById("roles");
const viewer = document.querySelector("anatomy-viewer");

function showDose(role) {
  const dose = role.closest("tr").querySelector("[name^=prescription_gy]");
  dose.hidden = dose.disabled = role.value !== "target";
}

for (const role of form.querySelectorAll("[name^=role]")) {
  showDose(role);
  role.addEventListener("change", () => showDose(role));
}

for (const link of form.querySelectorAll("[data-structure]")) {
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    viewer.scrollIntoView({ block: "nearest" });
    await customElements.whenDefined("anatomy-viewer");
    viewer.goTo(link.dataset.structure);
  });
}
