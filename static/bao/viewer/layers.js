// A slice's values as things to draw: images, and lines in mm.

const WASH_PIXEL_MM = 0.9;
const HATCH_PIXELS = 7;

export const rgb = (hex) => [1, 3, 5].map((place) => parseInt(hex.slice(place, place + 2), 16));

/** 256 colours through these evenly spaced ones. */
export function palette(colours) {
  const stops = colours.map(rgb);
  return Array.from({ length: 256 }, (_, n) => {
    const place = (n / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(place), stops.length - 2);
    return stops[below].map((low, c) => Math.round(low + (stops[below + 1][c] - low) * (place - below)));
  });
}

/** An image that covers the slice, with `factors` pixels to a voxel. */
function image(slice, factors, paint) {
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = [slice.width * factors[0], slice.height * factors[1]];
  const pixels = new ImageData(canvas.width, canvas.height);
  paint(pixels);
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  const [x, y] = slice.originMm.map((mm, n) => mm - slice.stepMm[n] / 2);
  return { canvas, boxMm: [x, y, slice.width * slice.stepMm[0], slice.height * slice.stepMm[1]] };
}

export function ctImage(slice, { level_hu, width_hu }) {
  return image(slice, [1, 1], ({ data }) => {
    slice.values.forEach((hu, n) => {
      data[4 * n] = data[4 * n + 1] = data[4 * n + 2] = 255 * ((hu - level_hu) / width_hu + 0.5);
      data[4 * n + 3] = 255;
    });
  });
}

/** For each pixel along one side: the voxels on either hand, and how far it is toward the second. */
function neighbours(voxels, factor) {
  return Array.from({ length: voxels * factor }, (_, pixel) => {
    const place = Math.min(Math.max((pixel + 0.5) / factor - 0.5, 0), voxels - 1);
    return [Math.floor(place), Math.ceil(place), place % 1];
  });
}

/** The dose is interpolated before it is coloured, so that no colour arises that is on no scale. */
export function washImage(slice, unknown, { colours, leastGy, mostGy, floorGy, opacity }) {
  const factors = slice.stepMm.map((mm) => Math.ceil(mm / WASH_PIXEL_MM));
  const columns = neighbours(slice.width, factors[0]);
  const { values, width } = slice;
  return image(slice, factors, ({ data }) => {
    let sum, known;
    const take = (voxel, weight) => {
      if (Number.isNaN(values[voxel])) return;
      sum += weight * values[voxel];
      known += weight;
    };
    const paint = (pixel, colour, alpha) => {
      data.set(colour, 4 * pixel);
      data[4 * pixel + 3] = alpha;
    };
    neighbours(slice.height, factors[1]).forEach(([above, below, down], y) => {
      columns.forEach(([left, right, across], x) => {
        sum = known = 0;
        take(above * width + left, (1 - down) * (1 - across));
        take(above * width + right, (1 - down) * across);
        take(below * width + left, down * (1 - across));
        take(below * width + right, down * across);
        const pixel = y * columns.length + x;
        if (known >= 0.5) {
          const gy = sum / known;
          const share = Math.min(Math.max((gy - leastGy) / (mostGy - leastGy), 0), 1);
          if (Math.abs(gy) >= floorGy) paint(pixel, colours[Math.round(255 * share)], 255 * opacity);
        } else if (unknown?.values[(down < 0.5 ? above : below) * width + (across < 0.5 ? left : right)]) {
          if ((x + y) % HATCH_PIXELS === 0) paint(pixel, [255, 255, 255], 150);
          else paint(pixel, [0, 0, 0], 70);
        }
      });
    });
  });
}

/** Marching squares. A cell with an unknown corner gets no line. */
export function isoline({ width, height, values, originMm, stepMm }, level) {
  const path = new Path2D();
  const corners = [[0, 0], [1, 0], [1, 1], [0, 1]];
  for (let row = 0; row < height - 1; row++) {
    for (let column = 0; column < width - 1; column++) {
      const n = row * width + column;
      const above = (values[n] > level) + (values[n + 1] > level) + (values[n + width] > level) + (values[n + width + 1] > level);
      if (above % 4 === 0) continue;
      const cell = corners.map(([x, y]) => values[n + y * width + x]);
      if (cell.some(Number.isNaN)) continue;
      let crossings = 0;
      corners.forEach(([x, y], side) => {
        const next = (side + 1) % 4;
        if (cell[side] > level === cell[next] > level) return;
        const along = (level - cell[side]) / (cell[next] - cell[side]);
        path[crossings++ % 2 ? "lineTo" : "moveTo"](
          originMm[0] + (column + x + along * (corners[next][0] - x)) * stepMm[0],
          originMm[1] + (row + y + along * (corners[next][1] - y)) * stepMm[1],
        );
      });
    }
  }
  return path;
}

/** On an axial slice the polygons as they were drawn, if there are any; else the voxels' outline. */
export function outline({ shares, drawn }, plane, mm) {
  const slab = plane.normal === 2 && drawn ? drawn.slabs_mm.findIndex(([from, to]) => from <= mm && mm < to) : -1;
  if (slab < 0) {
    const slice = shares.slice(plane, mm);
    return slice && isoline(slice, 127.5);
  }
  const path = new Path2D();
  let first = 0;
  drawn.sizes.forEach((size, polygon) => {
    if (drawn.planes[polygon] === slab) {
      for (let n = first; n < first + size; n++) {
        path[n === first ? "moveTo" : "lineTo"](drawn.points_mm[2 * n], drawn.points_mm[2 * n + 1]);
      }
      path.closePath();
    }
    first += size;
  });
  return path;
}
