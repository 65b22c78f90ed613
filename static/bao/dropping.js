// Files and folders that are dropped on a page.

/** The whole page takes the drop, or a near miss would open the file in its place. */
export function onDrop(form, take) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      form.classList.toggle("dragging", type === "dragover");
      if (type === "drop") take(event.dataTransfer);
    });
  }
}

/** Calls `gather(path, file)` for each file, at any depth, until `isFull()`. */
export async function walkDropped({ items }, gather, isFull) {
  async function walk(entry) {
    if (isFull()) return;
    if (entry.isFile) {
      gather(entry.fullPath, await new Promise((done, fail) => entry.file(done, fail)));
      return;
    }
    // A folder's reader gives only a hundred entries at a time.
    const reader = entry.createReader();
    for (;;) {
      const entries = await new Promise((done, fail) => reader.readEntries(done, fail));
      if (!entries.length) return;
      await Promise.all(entries.map(walk));
    }
  }

  // The items are gone once the event's handler has first waited.
  const dropped = [...items].map((item) => item.webkitGetAsEntry() ?? item.getAsFile());
  for (const each of dropped.filter(Boolean)) {
    if (each instanceof File) gather("", each);
    else await walk(each);
  }
}
