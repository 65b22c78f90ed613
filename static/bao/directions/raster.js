// Draws meshes into pixels with a depth buffer, as many clinics' browsers have no WebGL.

import { dot } from "./surface.js";

const LIGHT = [-0.3, 0.45, 0.84]; // to the right, upward and toward the eye

/** The nearest surface in each pixel: how near it is, how bright, and whose. */
class Layer {
  constructor(side) {
    this.side = side;
    this.nearness = new Float32Array(side * side).fill(-Infinity);
    this.light = new Float32Array(side * side);
    this.owner = new Uint16Array(side * side);
  }

  add({ points, normals, triangles }, owner, { axes, centreMm, pxPerMm }) {
    const count = points.length / 3;
    const [xs, ys, zs, lights] = Array.from({ length: 4 }, () => new Float32Array(count));
    const lamp = [0, 1, 2].map((n) => dot(LIGHT, axes.map((axis) => axis[n])));
    const [offset, normal] = [[0, 0, 0], [0, 0, 0]];
    for (let n = 0; n < count; n++) {
      for (let axis = 0; axis < 3; axis++) {
        offset[axis] = (points[3 * n + axis] - centreMm[axis]) * pxPerMm;
        normal[axis] = normals[3 * n + axis];
      }
      xs[n] = this.side / 2 + dot(offset, axes[0]);
      ys[n] = this.side / 2 - dot(offset, axes[1]);
      zs[n] = dot(offset, axes[2]);
      lights[n] = 0.35 + 0.65 * Math.abs(dot(normal, lamp));
    }
    const { side, nearness, light } = this;
    for (let n = 0; n < triangles.length; n += 3) {
      const a = triangles[n];
      const b = triangles[n + 1];
      const c = triangles[n + 2];
      const area = (xs[b] - xs[a]) * (ys[c] - ys[a]) - (xs[c] - xs[a]) * (ys[b] - ys[a]);
      const left = Math.max(Math.ceil(Math.min(xs[a], xs[b], xs[c])), 0);
      const right = Math.min(Math.max(xs[a], xs[b], xs[c]), side - 1);
      const bottom = Math.min(Math.max(ys[a], ys[b], ys[c]), side - 1);
      for (let y = Math.max(Math.ceil(Math.min(ys[a], ys[b], ys[c])), 0); area && y <= bottom; y++) {
        for (let x = left; x <= right; x++) {
          const ofB = ((x - xs[a]) * (ys[c] - ys[a]) - (xs[c] - xs[a]) * (y - ys[a])) / area;
          const ofC = ((xs[b] - xs[a]) * (y - ys[a]) - (x - xs[a]) * (ys[b] - ys[a])) / area;
          const ofA = 1 - ofB - ofC;
          const pixel = y * side + x;
          const z = ofA * zs[a] + ofB * zs[b] + ofC * zs[c];
          if (ofA < -1e-4 || ofB < -1e-4 || ofC < -1e-4 || z <= nearness[pixel]) continue;
          nearness[pixel] = z;
          light[pixel] = ofA * lights[a] + ofB * lights[b] + ofC * lights[c];
          this.owner[pixel] = owner;
        }
      }
    }
  }
}

/**
 * A square image. `layers` run from the innermost, which is opaque, outward; each has an `opacity`
 * and `solids` with a `mesh` and an `rgb`. The camera's `axes` are right, up and toward the eye.
 */
export function render(layers, camera, side) {
  const image = new ImageData(side, side);
  const { data } = image;
  for (let pixel = 3; pixel < data.length; pixel += 4) data[pixel] = 255;
  let opaque = null;
  for (const { solids, opacity } of layers) {
    const layer = new Layer(side);
    solids.forEach(({ mesh }, owner) => layer.add(mesh, owner, camera));
    for (let pixel = 0; pixel < side * side; pixel++) {
      if (layer.nearness[pixel] <= (opaque ? opaque[pixel] : -Infinity)) continue;
      const { rgb } = solids[layer.owner[pixel]];
      for (let c = 0; c < 3; c++) data[4 * pixel + c] += opacity * (rgb[c] * layer.light[pixel] - data[4 * pixel + c]);
    }
    opaque ??= layer.nearness;
  }
  return image;
}
