// Gathers files that are dropped or chosen, with their folders, and sends them with progress.

import { onDrop, walkDropped } from "./dropping.js";

const form = document.getElementById("upload");
const limits = JSON.parse(document.getElementById("upload-limits").textContent);
const [summary, clear, refusal, sending, progress, submit] = [
  "output",
  "[data-clear]",
  "[data-refusal]",
  "[data-sending]",
  "progress",
  "[type=submit]",
].map((selector) => form.querySelector(selector));

/** Each is `{ folder, file }`, by path, size and time, so that nothing is gathered twice. */
const gathered = new Map();
let request = null;
/** The address of the failed upload that the next one replaces. */
let retried = null;

function size(bytes) {
  const [unit, scale] = bytes < 2 ** 20 ? ["KiB", 2 ** 10] : ["MiB", 2 ** 20];
  return `${Math.ceil(bytes / scale).toLocaleString("en-GB")} ${unit}`;
}

function refuse(sentence) {
  refusal.textContent = sentence;
  refusal.hidden = !sentence;
}

/** Says what there is, and gives whether it is within the limits. */
function describe() {
  const files = [...gathered.values()].map(({ file }) => file);
  const bytes = files.reduce((sum, file) => sum + file.size, 0);
  const what = files.length === 1 ? files[0].name : `${files.length.toLocaleString("en-GB")} files`;
  summary.textContent = files.length ? `${what}, ${size(bytes)}` : "";
  clear.hidden = !files.length;
  refuse(files.length > limits.files ? limits.too_many : bytes > limits.bytes ? limits.too_large : "");
  return refusal.hidden;
}

function gather(path, file) {
  const folder = path.split("/").slice(0, -1).filter(Boolean).join("/");
  gathered.set([folder, file.name, file.size, file.lastModified].join("/"), { folder, file });
}

async function gatherDropped(dataTransfer) {
  submit.disabled = true;
  summary.textContent = "Looking through the files…";
  try {
    await walkDropped(dataTransfer, gather, () => gathered.size > limits.files);
    describe();
  } catch {
    gathered.clear();
    describe();
    refuse("Some of the files could not be read; copy them to this computer, and drop them again.");
  }
  submit.disabled = false;
}

function answerOf({ status, response }) {
  if (status === 401) return "You were logged out; reload the page and log in.";
  if (status === 413) return limits.too_large;
  return (
    response?.detail ??
    "The upload did not arrive: the connection broke, or the server's disk is full. Nothing was kept."
  );
}

async function finish(token) {
  try {
    if (retried) await fetch(retried, { method: "DELETE", headers: { "X-CSRFToken": token } });
  } finally {
    location.assign(new URL("../", form.action));
  }
}

function send() {
  const body = new FormData(form);
  body.delete("file");
  for (const { folder, file } of gathered.values()) {
    body.append(folder ? `file/${folder}` : "file", file, file.name);
  }
  request = new XMLHttpRequest();
  request.responseType = "json";
  request.upload.addEventListener("progress", ({ loaded, total }) => {
    progress.value = loaded / total;
    dispatchEvent(new Event("bao:activity")); // a long upload must not end in a logout
    sending.querySelector(".note").textContent =
      loaded < total ? `${size(loaded)} of ${size(total)} sent` : "Storing…";
  });
  let isStopped = false;
  request.addEventListener("abort", () => (isStopped = true));
  request.addEventListener("loadend", ({ target }) => {
    request = null;
    if (target.status === 202) return finish(body.get("csrfmiddlewaretoken"));
    sending.hidden = true;
    submit.disabled = false;
    if (!isStopped) refuse(answerOf(target));
  });
  request.open("POST", form.dataset.api);
  request.setRequestHeader("X-CSRFToken", body.get("csrfmiddlewaretoken"));
  request.send(body);
  progress.removeAttribute("value");
  sending.hidden = false;
  submit.disabled = true;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  event.stopPropagation(); // site.js would disable the button for good
  if (!gathered.size) refuse(limits.no_file);
  else if (describe()) send();
});

for (const input of form.querySelectorAll("[type=file]")) {
  input.addEventListener("change", () => {
    for (const file of input.files) gather(file.webkitRelativePath, file);
    input.value = "";
    describe();
  });
}

// The server has deleted a failed upload's files, so Retry fills in the rest and asks for them.
document.addEventListener("click", ({ target }) => {
  const failed = target.closest("[data-retry]")?.dataset;
  if (!failed || request) return;
  retried = failed.retry;
  form.elements.label.value = failed.label;
  if (form.elements.team_id) form.elements.team_id.value = failed.team;
  if (!gathered.size) summary.textContent = "Choose or drop the same files again, then upload.";
});

clear.addEventListener("click", () => {
  gathered.clear();
  describe();
});

sending.querySelector("button").addEventListener("click", () => request?.abort());

onDrop(form, (dataTransfer) => request || gatherDropped(dataTransfer));

addEventListener("beforeunload", (event) => {
  if (request) event.preventDefault();
});
