// Meshes in the patient's frame (LPS, mm): flat lists of points, their normals, and triangles.

export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
export const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
export const along = (from, direction, mm) => from.map((value, axis) => value + mm * direction[axis]);
const unit = (vector) => vector.map((value) => value / (Math.hypot(...vector) || 1));

const BORDER = 2;
const SIDES = 10;

/** Means over blocks of voxels about `stepMm` wide, blurred, in an empty border that closes the surface. */
function coarsened({ size, spacing_mm, origin_mm, values }, stepMm) {
  const block = spacing_mm.map((mm) => Math.max(Math.round(stepMm / mm), 1));
  const counts = size.map((count, axis) => Math.ceil(count / block[axis]) + 2 * BORDER);
  const strides = [1, counts[0], counts[0] * counts[1]];
  const [xs, ys, zs] = size.map((count, axis) =>
    Int32Array.from({ length: count }, (_, n) => (Math.floor(n / block[axis]) + BORDER) * strides[axis]),
  );
  let field = new Float32Array(counts[0] * counts[1] * counts[2]);
  let voxel = 0;
  for (const z of zs) for (const y of ys) for (const x of xs) field[x + y + z] += values[voxel++];
  for (const stride of strides) {
    field = field.map((value, n, all) => 2 * value + (all[n - stride] ?? 0) + (all[n + stride] ?? 0));
  }
  const toMm = (index, axis) => origin_mm[axis] + ((index - BORDER + 0.5) * block[axis] - 0.5) * spacing_mm[axis];
  return { field, counts, strides, toMm, stepsMm: block.map((count, axis) => count * spacing_mm[axis]) };
}

/** The surface of a structure's `shares`, by surface nets: a point in each cell that it crosses. */
export function surfaceOf(shares, stepMm) {
  const { field, counts, strides, toMm, stepsMm } = coarsened(shares, stepMm);
  // Half of the highest value, so that a structure thinner than a block does not vanish.
  const level = field.reduce((most, value) => Math.max(most, value), 0) / 2;
  const corners = Array.from({ length: 8 }, (_, corner) => [corner & 1, (corner >> 1) & 1, corner >> 2]);
  const offsets = corners.map((corner) => dot(corner, strides));
  const mesh = { points: [], normals: [], triangles: [] };
  const pointOf = new Int32Array(field.length);

  function addCell(cell, index) {
    const [sum, slope] = [[0, 0, 0], [0, 0, 0]];
    let crossings = 0;
    pointOf[cell] = mesh.points.length / 3;
    for (let axis = 0; axis < 3; axis++) {
      for (let corner = 0; corner < 8; corner++) {
        if (corners[corner][axis]) continue;
        const [from, to] = [field[cell + offsets[corner]], field[cell + offsets[corner] + strides[axis]]];
        slope[axis] += (from - to) / stepsMm[axis];
        if (from > level === to > level) continue;
        crossings += 1;
        for (let n = 0; n < 3; n++) sum[n] += n === axis ? (level - from) / (to - from) : corners[corner][n];
        if (corner) continue;
        // The four cells round this edge all have their points by now.
        const [u, v] = [strides[(axis + 1) % 3], strides[(axis + 2) % 3]];
        const [a, b, c, d] = [cell, cell - u, cell - u - v, cell - v].map((each) => pointOf[each]);
        mesh.triangles.push(a, b, c, a, c, d);
      }
    }
    mesh.points.push(...index.map((n, axis) => toMm(n + sum[axis] / crossings, axis)));
    mesh.normals.push(...unit(slope));
  }

  for (let z = 0; z < counts[2] - 1; z++) {
    for (let y = 0; y < counts[1] - 1; y++) {
      for (let x = 0; x < counts[0] - 1; x++) {
        const cell = x + y * strides[1] + z * strides[2];
        let inside = 0;
        for (const offset of offsets) inside += field[cell + offset] > level;
        if (inside % 8) addCell(cell, [x, y, z]);
      }
    }
  }
  return mesh;
}

/** A tube through `stations`, each `[centreMm, axis, radiusMm]`. `across` must not lie along an axis. */
export function tube(stations, across) {
  const mesh = { points: [], normals: [], triangles: [] };
  stations.forEach(([centreMm, axis, radiusMm], station) => {
    const u = unit(cross(axis, across));
    const v = cross(axis, u);
    for (let side = 0; side < SIDES; side++) {
      const turn = (2 * Math.PI * side) / SIDES;
      const normal = along(along([0, 0, 0], u, Math.cos(turn)), v, Math.sin(turn));
      mesh.points.push(...along(centreMm, normal, radiusMm));
      mesh.normals.push(...normal);
      const [a, b] = [side, (side + 1) % SIDES].map((n) => station * SIDES + n);
      if (station) mesh.triangles.push(a, b, b - SIDES, a, b - SIDES, a - SIDES);
    }
  });
  return mesh;
}
