// A download leaves the page as it is, so its form must stay usable and say that it was sent.

const form = document.getElementById("dicom-export");
const status = document.getElementById("dicom-status");

form?.addEventListener("submit", (event) => {
  event.stopPropagation(); // site.js would disable the button for good.
  status.textContent = "Your browser saves the files as soon as they are made.";
});
form?.addEventListener("input", () => (status.textContent = ""));
