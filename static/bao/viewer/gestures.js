// The mouse, the wheel, the keyboard and touch on a pane.

const WHEEL_STEP_PX = 40;
const SCROLL_GRACE_MS = 350;
export const ZOOM_STEP = 1.25;

let scrolledAt = -Infinity;
addEventListener("scroll", ({ timeStamp }) => (scrolledAt = timeStamp), { passive: true });

export function listen(pane) {
  listenToPointers(pane);
  listenToWheel(pane);
  listenToKeys(pane);
}

function listenToPointers(pane) {
  const { canvas, scene } = pane;
  const held = new Map();
  let pans = false;

  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, event);
    pans = held.size > 1 || event.shiftKey || event.button > 0;
    // A finger may be the first of a pinch, so it moves the crosshair only once it moves or lifts.
    if (!pans && event.pointerType !== "touch") scene.moveTo(pane.pointAt(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const before = held.get(event.pointerId);
    if (!before) return scene.set({ hoverMm: pane.pointAt(event) });
    held.set(event.pointerId, event);
    if (!pans) return scene.moveTo(pane.pointAt(event));
    const [from, to] = [pane.pointAt(before), pane.pointAt(event)];
    scene.set({ centreMm: scene.centreMm.map((mm, axis) => mm + (from[axis] - to[axis]) / held.size) });
    const other = [...held.values()].find(({ pointerId }) => pointerId !== event.pointerId);
    const apart = ({ clientX, clientY }) => Math.hypot(clientX - other.clientX, clientY - other.clientY) || 1;
    if (other) scene.zoomBy(apart(event) / apart(before));
  });
  canvas.addEventListener("pointerup", (event) => {
    if (held.delete(event.pointerId) && !pans) scene.moveTo(pane.pointAt(event));
  });
  canvas.addEventListener("pointercancel", ({ pointerId }) => held.delete(pointerId));
  canvas.addEventListener("pointerleave", () => scene.set({ hoverMm: null }));
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());
}

function listenToWheel(pane) {
  let turnedPx = 0;
  const onWheel = (event) => {
    // A reader who is scrolling the page is not caught by a pane that passes under the pointer.
    if (event.timeStamp - scrolledAt < SCROLL_GRACE_MS) return;
    event.preventDefault();
    const px = event.deltaMode ? Math.sign(event.deltaY) * WHEEL_STEP_PX : event.deltaY;
    if (event.ctrlKey) return pane.scene.zoomBy(ZOOM_STEP ** Math.max(Math.min(-px / WHEEL_STEP_PX, 1), -1));
    turnedPx += px;
    if (Math.abs(turnedPx) < WHEEL_STEP_PX) return;
    pane.scene.step(pane.plane.normal, -Math.sign(turnedPx));
    turnedPx = 0;
  };
  pane.canvas.addEventListener("wheel", onWheel, { passive: false });
}

function listenToKeys(pane) {
  pane.canvas.addEventListener("keydown", (event) => {
    const { scene, plane } = pane;
    const vertical = (up) => (event.shiftKey ? scene.step(plane.down, -up * plane.sign) : scene.step(plane.normal, up));
    const action = {
      ArrowUp: () => vertical(1),
      ArrowDown: () => vertical(-1),
      ArrowLeft: () => scene.step(plane.across, -1),
      ArrowRight: () => scene.step(plane.across, 1),
      PageUp: () => scene.step(plane.normal, 5),
      PageDown: () => scene.step(plane.normal, -5),
      "+": () => scene.zoomBy(ZOOM_STEP),
      "=": () => scene.zoomBy(ZOOM_STEP),
      "-": () => scene.zoomBy(1 / ZOOM_STEP),
      0: () => scene.fit(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}
