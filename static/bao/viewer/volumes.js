// Volumes in the patient's frame (LPS, mm), read from the packets of planning/comparison/volumes.py.

const ARRAYS = { uint8: Uint8Array, int16: Int16Array, uint16: Uint16Array, float32: Float32Array };

/** `across` runs to the right of the screen, and `down` downward where `sign` is 1. */
export const PLANES = {
  axial: { title: "Axial", across: 0, down: 1, sign: 1, normal: 2, letters: "RLAP" },
  sagittal: { title: "Sagittal", across: 1, down: 2, sign: -1, normal: 0, letters: "APSI" },
  coronal: { title: "Coronal", across: 0, down: 2, sign: -1, normal: 1, letters: "RLSI" },
};

export class Volume {
  constructor({ size, spacing_mm, origin_mm }, values) {
    Object.assign(this, { size, spacing_mm, origin_mm, values });
    this.strides = [1, size[0], size[0] * size[1]];
  }

  indexOf(axis, mm) {
    return Math.round((mm - this.origin_mm[axis]) / this.spacing_mm[axis]);
  }

  centreMm(axis, index) {
    return this.origin_mm[axis] + index * this.spacing_mm[axis];
  }

  /** The value of the voxel that holds the point; undefined outside. */
  at(pointMm) {
    const index = pointMm.map((mm, axis) => this.indexOf(axis, mm));
    if (index.some((n, axis) => n < 0 || n >= this.size[axis])) return undefined;
    return this.values[index.reduce((sum, n, axis) => sum + n * this.strides[axis], 0)];
  }

  /** The layer of voxels at this position along the plane's normal; null outside. */
  slice({ across, down, normal }, mm) {
    const layer = this.indexOf(normal, mm);
    if (layer < 0 || layer >= this.size[normal]) return null;
    const [width, height] = [this.size[across], this.size[down]];
    const values = new Float32Array(width * height);
    for (let row = 0; row < height; row++) {
      const start = layer * this.strides[normal] + row * this.strides[down];
      for (let column = 0; column < width; column++) {
        values[row * width + column] = this.values[start + column * this.strides[across]];
      }
    }
    const pair = (triple) => [triple[across], triple[down]];
    return { width, height, values, originMm: pair(this.origin_mm), stepMm: pair(this.spacing_mm) };
  }
}

export async function fetchOk(url) {
  const response = await fetch(url);
  // Once the session has ended, the login page answers in the data's place.
  if (!response.ok || response.redirected) throw new Error(`No data (${response.status}).`);
  return response;
}

async function loadPacket(url) {
  const buffer = await (await fetchOk(url)).arrayBuffer();
  const start = 4 + new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(buffer.slice(4, start)));
  const array = ({ type, offset, length }) => new ARRAYS[type](buffer, start + offset, length);
  return { header, array, volume: (part) => new Volume(part, array(part.values)) };
}

export async function loadAnatomy(url) {
  const { header, array, volume } = await loadPacket(url);
  const structures = header.structures.map(({ shares, drawn, ...rest }) => ({
    ...rest,
    shares: volume(shares),
    drawn: drawn && { ...drawn, points_mm: array(drawn.points_mm) },
  }));
  return { ct: volume(header.ct), focusMm: header.focus_mm, structures };
}

/** `gy` is NaN where there is no dose to show; `unknown` is 1 where that is inside the body. */
export async function loadDose(url) {
  const { header, array } = await loadPacket(url);
  const steps = array(header.dose.values);
  const gy = new Float32Array(steps.length);
  const unknown = new Uint8Array(steps.length);
  for (let n = 0; n < steps.length; n++) {
    gy[n] = steps[n] < header.outside ? steps[n] * header.step_gy : NaN;
    unknown[n] = steps[n] === header.unknown;
  }
  return {
    gy: new Volume(header.dose, gy),
    unknown: unknown.includes(1) ? new Volume(header.dose, unknown) : null,
    isocentreMm: header.isocentre_mm,
    beams: header.beams,
  };
}

/** One dose less another. It is unknown wherever either is. */
export function difference(first, second) {
  const gy = first.gy.values.map((value, n) => value - second.gy.values[n]);
  const masks = [first.unknown, second.unknown].filter(Boolean);
  const unknown = masks[0]?.values.map((value, n) => value | masks.at(-1).values[n]);
  return {
    gy: new Volume(first.gy, gy),
    unknown: unknown ? new Volume(first.gy, unknown) : null,
    isocentreMm: null,
    beams: [],
  };
}
