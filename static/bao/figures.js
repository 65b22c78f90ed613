// Draws each {% figure %} once it comes near the window, as a study has dozens.

import { draw } from "./plot.js";

// The commands' figures give an axis's title in Plotly's own form.
const plainTitle = (axis) => ({ ...axis, title: axis.title?.text ?? axis.title });

const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      watcher.unobserve(target);
      const { data, layout } = JSON.parse(target.dataset.figure);
      draw(target, { data, layout: { ...layout, xaxis: plainTitle(layout.xaxis), yaxis: plainTitle(layout.yaxis) } });
    }
  },
  { rootMargin: "600px" },
);

function watch(root) {
  for (const figure of root.querySelectorAll("[data-figure]:empty")) watcher.observe(figure);
}

watch(document);
htmx.onLoad(watch);

document.addEventListener("htmx:beforeCleanupElement", ({ target }) => {
  if (!target.dataset?.figure) return;
  watcher.unobserve(target);
  window.Plotly?.purge(target);
});
