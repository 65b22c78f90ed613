// The forms under `data-sharing`, which htmx sends, and the pins of comments.

import { element } from "./element.js";
import { formatSigned } from "./format.js";

const REFUSALS = {
  0: "The server does not answer. Send this again in a moment.",
  403: "You may no longer do this. Copy your text, and reload the page.",
  404: "This is no longer there. Copy your text, and reload the page.",
};
const LOGGED_OUT = "You have been logged out. Copy your text, and reload the page to log in.";
const FAILURE = "The server could not do this. Send it again, or ask an admin.";

let crosshairMm = null;

function showCrosshair() {
  if (!crosshairMm) return;
  const text = `${crosshairMm.map((mm) => formatSigned(mm)).join(", ")} mm`;
  for (const place of document.querySelectorAll("[data-crosshair]")) place.textContent = text;
}

document.addEventListener("bao:point", ({ detail }) => {
  crosshairMm = detail.point_mm;
  showCrosshair();
});
document.addEventListener("htmx:afterSettle", showCrosshair);

document.addEventListener("htmx:configRequest", ({ detail: { elt, formData } }) => {
  if (!elt.closest("[data-sharing]")) return;
  elt.querySelector(".refusal").replaceChildren();
  if (formData.has("view")) formData.set("view", location.search);
  if (formData.has("at") && crosshairMm) formData.set("at", crosshairMm.map((mm) => mm.toFixed(2)).join("_"));
});

/** Before site.js, whose answers to trouble suit a poll: a reload would lose what is typed. */
function onAnswer(name, handle) {
  const listen = (event) => {
    const form = event.detail.requestConfig.elt;
    if (!form.closest("[data-sharing]")) return;
    event.stopPropagation();
    const isLogin = event.detail.xhr.responseURL.includes(`${document.body.dataset.loginUrl}?`);
    handle(form, event.detail, isLogin);
  };
  document.addEventListener(name, listen, true);
}

onAnswer("htmx:beforeSwap", (_, detail, isLogin) => {
  if (isLogin) detail.shouldSwap = false;
});

onAnswer("htmx:afterRequest", (form, { xhr, successful }, isLogin) => {
  form.querySelector("button").disabled = false;
  if (successful && !isLogin) return;
  const text = isLogin ? LOGGED_OUT : (REFUSALS[xhr.status] ?? FAILURE);
  form.querySelector(".refusal").replaceChildren(element("p", { class: "notice error" }, text));
});

document.addEventListener("input", ({ target }) => {
  if (target.id !== "share-name") return;
  const offered = [...target.list.options].filter((option) => option.value === target.value);
  if (offered.length === 1) target.form.elements.kind.value = offered[0].dataset.kind;
});

document.addEventListener("click", async ({ target }) => {
  const { pin, plan, copyLink } = target.dataset;
  if (pin) {
    const detail = { point_mm: pin.split("_").map(Number), plan_id: plan };
    document.dispatchEvent(new CustomEvent("bao:goto", { detail }));
  } else if (copyLink !== undefined) {
    const address = document.getElementById("link-address");
    address.select();
    // There is no clipboard over plain HTTP, and a browser may refuse it.
    const isCopied = await navigator.clipboard?.writeText(address.value).then(() => true, () => false);
    target.textContent = isCopied ? "Copied" : "Press Ctrl+C";
  }
});
