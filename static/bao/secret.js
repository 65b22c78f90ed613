// Copying a link or token that is shown once.

const field = document.getElementById("secret");
const button = document.getElementById("copy");

field.addEventListener("focus", () => field.select());

button.addEventListener("click", async () => {
  field.select();
  try {
    await navigator.clipboard.writeText(field.value);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Press Ctrl+C"; // the clipboard is closed to a site without TLS
  }
});

// Or a reload would send the form again, and make a second secret.
history.replaceState(null, "", document.getElementById("done").href);
