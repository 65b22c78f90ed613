// The one way in which a figure gets on a page.

const CONFIG = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false, // or the toolbar offers to upload patient data
  modeBarButtonsToRemove: ["select2d", "lasso2d", "autoScale2d"],
};
const AXIS = { gridcolor: "#e8ecf0", linecolor: "#b9c3cc", zeroline: false, automargin: true };

export function readJson(id) {
  return JSON.parse(document.getElementById(id).textContent);
}

let loading;

/** For a page that has more urgent things to show than to wait for Plotly's megabytes. */
export function loadPlotly() {
  loading ??= new Promise((onload, onerror) => {
    const src = new URL("../plotly/plotly.min.js", import.meta.url);
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
  });
  return loading;
}

/** Draw or redraw. The reader's zoom stays for as long as `layout.uirevision` does. */
export function draw(element, { data, layout }) {
  const axis = ({ title, ...rest }) => ({ ...AXIS, title: { text: title, standoff: 8 }, ...rest });
  const themed = {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#44515d" },
    margin: { l: 56, r: 12, t: 28, b: 44 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
    uirevision: "kept",
    ...layout,
    xaxis: axis(layout.xaxis),
    yaxis: axis(layout.yaxis),
  };
  const react = () => Plotly.react(element, data, themed, CONFIG);
  return window.Plotly ? react() : loadPlotly().then(react);
}

/** Plotly reads markup in a name or a label, so users' text goes through this. */
export const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
