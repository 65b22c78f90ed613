// What every page does: local times, polling that survives trouble, and forms sent only once.

import "./tables.js";

const LOCAL_TIME = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const offline = document.getElementById("offline");

htmx.onLoad((element) => {
  for (const time of element.querySelectorAll("time")) {
    time.textContent = LOCAL_TIME.format(new Date(time.dateTime));
  }
});

document.addEventListener("htmx:afterRequest", ({ detail }) => {
  if (detail.xhr.status === 0 || detail.xhr.status >= 400) offline.hidden = false;
});

document.addEventListener("htmx:beforeSwap", ({ detail }) => {
  offline.hidden = true;
  // Once the session has ended, a poll is answered by the login page.
  if (new URL(detail.xhr.responseURL).pathname === document.body.dataset.loginUrl) {
    detail.shouldSwap = false;
    location.reload();
  }
});

document.addEventListener("submit", ({ submitter }) => {
  if (submitter) submitter.disabled = true;
});

// The Back button can bring a page back with its button still disabled.
addEventListener("pageshow", () => {
  for (const button of document.querySelectorAll("form button:disabled")) button.disabled = false;
});

document.querySelector("[aria-invalid=true]")?.focus();
