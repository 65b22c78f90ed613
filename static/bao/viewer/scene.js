// What all panes of a viewer share: the anatomy, the crosshair and the zoom. It fires "change".

export const ZOOM_RANGE = [0.5, 8];
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class Scene extends EventTarget {
  /** `anatomy` is from `loadAnatomy`, and `window` has `level_hu` and `width_hu`. */
  constructor(anatomy, window) {
    super();
    this.anatomy = anatomy;
    this.window = window;
    this.shown = new Set(anatomy.structures.filter((s) => !s.is_body).map((s) => s.name));
    this.showsBeams = true;
    this.hoverMm = null;
    this.fit();
    this.moveTo(this.centreMm);
  }

  set(changes) {
    Object.assign(this, changes);
    this.dispatchEvent(new CustomEvent("change", { detail: changes }));
  }

  fit() {
    const [low, high] = this.anatomy.focusMm;
    this.set({ zoom: 1, centreMm: low.map((mm, axis) => (mm + high[axis]) / 2) });
  }

  /** The crosshair keeps to voxel centres, so that what is read out is the value there. */
  moveTo(pointMm) {
    const { ct } = this.anatomy;
    const index = (mm, axis) => clamp(ct.indexOf(axis, mm), 0, ct.size[axis] - 1);
    this.set({ hoverMm: null, pointMm: pointMm.map((mm, axis) => ct.centreMm(axis, index(mm, axis))) });
  }

  /** As `moveTo`, and brings the point into sight. */
  goTo(pointMm) {
    this.moveTo(pointMm);
    const [low, high] = this.anatomy.focusMm;
    const isNear = (mm, axis) => Math.abs(mm - this.centreMm[axis]) < (high[axis] - low[axis]) / 2 / this.zoom;
    if (!this.pointMm.every(isNear)) this.set({ centreMm: this.pointMm });
  }

  step(axis, voxels) {
    const { spacing_mm } = this.anatomy.ct;
    this.moveTo(this.pointMm.with(axis, this.pointMm[axis] + voxels * spacing_mm[axis]));
  }

  /** The crosshair stays where it is on the screen. */
  zoomBy(factor) {
    const zoom = clamp(this.zoom * factor, ...ZOOM_RANGE);
    const centreMm = this.pointMm.map((mm, axis) => mm + ((this.centreMm[axis] - mm) * this.zoom) / zoom);
    this.set({ zoom, centreMm });
  }

  structuresAt(pointMm) {
    return this.anatomy.structures.filter((s) => !s.is_body && s.shares.at(pointMm) > 127);
  }
}
