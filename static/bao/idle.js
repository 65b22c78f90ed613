// Tells the server that somebody is at work on this page, and clears the screen once it has logged
// them out. Reading a dose or typing a protocol makes no request, so the server cannot know.

const ASK_EVERY_MS = 30_000;
const { loginUrl, sessionUrl } = document.body.dataset;
let wasActive = false;

for (const type of ["pointerdown", "pointermove", "keydown", "wheel", "bao:activity"]) {
  addEventListener(type, () => (wasActive = true), { capture: true, passive: true });
}

async function ask() {
  const headers = wasActive ? {} : { "HX-Request": "true" }; // marks it as a poll
  wasActive = false;
  const response = await fetch(sessionUrl, { headers, redirect: "manual" }).catch(() => null);
  if (response?.type === "opaqueredirect" || response?.headers.has("HX-Refresh")) {
    document.body.replaceChildren(); // even if a form with changes holds the page back
    const next = location.pathname + location.search + location.hash;
    location.replace(`${loginUrl}?${new URLSearchParams({ next })}`);
  }
}

setInterval(ask, ASK_EVERY_MS);
