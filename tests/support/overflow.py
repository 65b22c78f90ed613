"""What does not fit a phone's width."""

PHONE = {"width": 390, "height": 844}

# A field scrolls its own text, an ellipsis is meant, and a figure clips what is zoomed out of it.
_FIND = """async () => {
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  const found = [];
  const name = (each) => [each.localName, ...each.classList].join(".") + (each.id && `#${each.id}`);
  const check = (root) => {
    for (const each of [root, ...root.querySelectorAll("*")]) {
      const box = each.getBoundingClientRect(), style = getComputedStyle(each);
      const isExempt = each.parentElement.closest("svg, select, .js-plotly-plot, .pane");
      if (isExempt || !each.checkVisibility() || box.width <= 1) continue;
      if (each.closest(".visually-hidden, #js-plotly-tester")) continue;
      const room = each.parentElement.closest(".card, [popover]")?.getBoundingClientRect();
      const isAfloat = each.matches("[popover]") || !room;
      const [left, right] = isAfloat ? [0, innerWidth] : [room.left, room.right];
      const scrolls = each.matches("input, select, textarea") || style.textOverflow === "ellipsis";
      const hidesPart = style.overflowX !== "visible" || each.matches(".card, button");
      if (box.left < left - 1 || box.right > right + 1) found.push([each, "sticks out"]);
      else if (hidesPart && !scrolls && each.scrollWidth > each.clientWidth + 1) {
        found.push([each, "is cut off"]);
      }
    }
  };
  check(document.body);
  for (const popover of document.querySelectorAll("[popover]")) {
    popover.showPopover();
    check(popover);
    popover.hidePopover();
  }
  const outermost = found.filter(([each]) => !found.some(([o]) => o !== each && o.contains(each)));
  const texts = outermost.map(([e, fault]) => `${name(e)} ${fault}: ${e.innerText?.slice(0, 40)}`);
  if (document.documentElement.scrollWidth > innerWidth) texts.push("the page scrolls sideways");
  return texts;
}"""
_FIGURES_FIT = """() => Promise.all([...document.querySelectorAll(".js-plotly-plot")]
  .filter((figure) => figure.checkVisibility())
  .map((figure) => Plotly.relayout(figure, { autosize: true }).then(() => {})))"""


def phone_overflows(page):
    """Of the page as it stands, with each popover opened. Its window is put back afterwards."""
    size = page.viewport_size
    page.set_viewport_size(PHONE)
    page.evaluate(_FIGURES_FIT)
    found = page.evaluate(_FIND)
    page.set_viewport_size(size)
    return found
