// The comparison page: its figures, and the switches of the DVH.

import "./dial.js";
import { draw, readJson } from "./plot.js";

const dvh = readJson("dvh-figure");
const switches = document.getElementById("dvh-switches");

function drawDvh() {
  const chosen = new FormData(switches);
  const data = dvh.data.map((curve) => ({
    ...curve,
    visible: ["structure", "strategy"].every((key) => chosen.getAll(key).includes(curve.meta[key])),
  }));
  draw(document.getElementById("dvh"), { data, layout: structuredClone(dvh.layout) });
}

switches.addEventListener("change", drawDvh);
switches.addEventListener("click", ({ target }) => {
  if (!target.dataset.show) return;
  for (const box of switches.querySelectorAll("[name=structure]")) {
    box.checked = target.dataset.show === "all";
  }
  drawDvh();
});
drawDvh();

const sweep = document.getElementById("sweep");
if (sweep) draw(sweep, readJson("sweep-figure"));
