// A download leaves the page as it is, so its form must stay usable and say that it was sent.

const form = document.getElementById("dicom-export");
const status = document.getElementById("dicom-status");

form?.addEventListener("submit", (event) => {
  event.stopPropagation(); // site.js would disable the button for good.
  status.textContent = "Your browser saves the files as soon as they are made.";
});
form?.addEventListener("input", () => (status.textContent = ""));

// Patient and study come first in a DICOM file. So little of it passes through memory alone.
const picker = document.getElementById("original");
picker?.addEventListener("change", () => {
  const [file] = picker.files;
  const { original_file: sent } = form.elements;
  const button = form.querySelector("button.primary");
  sent.value = "";
  picker.setCustomValidity(file?.size === 0 ? "This file is empty." : "");
  if (!file?.size) return;
  const reader = new FileReader();
  reader.onload = () => (sent.value = reader.result.split(",").at(-1));
  reader.onerror = () => picker.setCustomValidity("This file cannot be read.");
  reader.onloadend = () => (button.disabled = false);
  button.disabled = true;
  reader.readAsDataURL(file.slice(0, Number(picker.dataset.headBytes)));
});
