// Gathers a water tank's files. A refusal keeps them, so that one value can be mended and sent again.

import { onDrop, walkDropped } from "./dropping.js";

const form = document.getElementById("scans");
const [input, summary, clear, refusal, submit] = ["[type=file]", "output", "[data-clear]", "[data-refusal]", "[type=submit]"].map(
  (selector) => form.querySelector(selector),
);
const gathered = new Map();
const MOST_NAMED = 6;

function refuse(sentence) {
  refusal.textContent = sentence;
  refusal.hidden = !sentence;
}

function gather(_, file) {
  if (file.name.toLowerCase().endsWith(".json")) {
    // A fitted machine is for the other form, whose drop this page has taken.
    const chosen = new DataTransfer();
    chosen.items.add(file);
    document.getElementById("id_file").files = chosen.files;
  } else if (!file.name.startsWith(".")) gathered.set([file.name, file.size, file.lastModified].join("/"), file);
}

function describe() {
  const names = [...gathered.values()].map((file) => file.name);
  summary.textContent = names.length > MOST_NAMED ? `${names.length} files` : names.join(", ");
  clear.hidden = !names.length;
  refuse("");
}

async function send() {
  const body = new FormData(form);
  for (const [key, value] of [...body]) if (key === "file" || value === "") body.delete(key);
  for (const file of gathered.values()) body.append("file", file, file.name);
  const headers = { "X-CSRFToken": body.get("csrfmiddlewaretoken") };
  const response = await fetch(form.dataset.api, { method: "POST", body, headers });
  if (response.status === 401) return refuse("You were logged out; reload the page and log in.");
  if (response.status === 413) return refuse(form.dataset.tooMuch);
  const answer = await response.json();
  if (response.ok) location.assign(new URL(`${answer.id}/`, form.action));
  else refuse(answer.detail);
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  event.stopPropagation(); // site.js would disable the button for good
  const bytes = [...gathered.values()].reduce((sum, file) => sum + file.size, 0);
  if (!gathered.size) return refuse(form.dataset.noFile);
  if (gathered.size > form.dataset.mostFiles || bytes > form.dataset.mostBytes) return refuse(form.dataset.tooMuch);
  submit.disabled = true;
  await send().catch(() => refuse("The files did not arrive; try again."));
  submit.disabled = false;
});

input.addEventListener("change", () => {
  for (const file of input.files) gather("", file);
  input.value = "";
  describe();
});

clear.addEventListener("click", () => {
  gathered.clear();
  describe();
});

onDrop(form, (dataTransfer) =>
  walkDropped(dataTransfer, gather, () => gathered.size > form.dataset.mostFiles).then(describe, () =>
    refuse("Some of the files could not be read; copy them to this computer, and drop them again."),
  ),
);
