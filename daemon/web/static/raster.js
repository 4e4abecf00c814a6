// Triangles to pixels, with a depth buffer. It needs no WebGL, which control rooms' thin clients
// often lack and whose context a browser may take away. Each pixel keeps its corners and their
// weights, so a new frame or a value under the pointer needs no new pass over the triangles.

const EDGE = -1e-4; // a weight that still counts as inside, so that no seam shows
const CREASE = 0.05; // a change of light between neighbouring pixels

export class Raster {
  constructor(width, height) {
    Object.assign(this, { width, height });
    this.depth = new Float32Array(width * height); // larger is nearer
    this.light = new Float32Array(width * height);
    this.corners = new Uint32Array(3 * width * height);
    this.weights = new Float32Array(3 * width * height);
  }

  clear() {
    this.depth.fill(-Infinity);
  }

  // `screen` has x, y and depth of each corner, and `triangles` count from its `first` corner.
  // Where `kept` is given, only the part in which it is not negative is drawn.
  add(screen, triangles, first, kept = null) {
    for (let at = 0; at < triangles.length; at += 3) {
      const [a, b, c] = [triangles[at] + first, triangles[at + 1] + first, triangles[at + 2] + first];
      if (kept && kept[a] < 0 && kept[b] < 0 && kept[c] < 0) continue;
      if (b === c) this.line(screen, a, b, kept);
      else this.triangle(screen, a, b, c, kept);
    }
  }

  triangle(screen, a, b, c, kept) {
    const x = screen[3 * a], y = screen[3 * a + 1], z = screen[3 * a + 2];
    const bx = screen[3 * b] - x, by = screen[3 * b + 1] - y, bz = screen[3 * b + 2] - z;
    const cx = screen[3 * c] - x, cy = screen[3 * c + 1] - y, cz = screen[3 * c + 2] - z;
    const area = bx * cy - by * cx;
    if (!area) return;
    // Mild, since shade must not pass for another value.
    const [nx, ny] = [by * cz - bz * cy, bz * cx - bx * cz];
    const light = 0.68 + (0.32 * Math.abs(-0.25 * nx - 0.45 * ny + 0.857 * area)) / Math.sqrt(nx * nx + ny * ny + area * area);
    const left = Math.max(Math.ceil(x + Math.min(0, bx, cx)), 0), right = Math.min(x + Math.max(0, bx, cx), this.width - 1);
    const top = Math.max(Math.ceil(y + Math.min(0, by, cy)), 0), bottom = Math.min(y + Math.max(0, by, cy), this.height - 1);
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        const u = ((column - x) * cy - (row - y) * cx) / area;
        const v = (bx * (row - y) - by * (column - x)) / area;
        if (u < EDGE || v < EDGE || 1 - u - v < EDGE) continue;
        this.set(row * this.width + column, z + u * bz + v * cz, light, a, b, c, u, v, kept);
      }
    }
  }

  line(screen, a, b, kept) {
    const along = (axis, u) => screen[3 * a + axis] + u * (screen[3 * b + axis] - screen[3 * a + axis]);
    const steps = Math.ceil(Math.hypot(along(0, 1) - along(0, 0), along(1, 1) - along(1, 0))) || 1;
    for (let step = 0; step <= steps; step++) {
      const u = step / steps;
      for (let near = 0; near < 25; near++) {
        const pixel = this.pixel(along(0, u) + (near % 5) - 2, along(1, u) + Math.floor(near / 5) - 2);
        if (pixel !== null) this.set(pixel, along(2, u), 1, a, b, b, u, 0, kept);
      }
    }
  }

  set(pixel, depth, light, a, b, c, u, v, kept) {
    if (depth <= this.depth[pixel] || (kept && (1 - u - v) * kept[a] + u * kept[b] + v * kept[c] < 0)) return;
    this.depth[pixel] = depth;
    this.light[pixel] = light;
    const { corners, weights } = this;
    corners[3 * pixel] = a;
    corners[3 * pixel + 1] = b;
    corners[3 * pixel + 2] = c;
    weights[3 * pixel] = 1 - u - v;
    weights[3 * pixel + 1] = u;
    weights[3 * pixel + 2] = v;
  }

  // Darkens the pixels at a step in depth or a crease, which colour alone would not show.
  outline(step) {
    const { depth, light, width } = this;
    for (let pixel = 0; pixel < depth.length - width; pixel++) {
      const jumps = Math.abs(depth[pixel] - depth[pixel + 1]) > step || Math.abs(depth[pixel] - depth[pixel + width]) > step;
      const bends = Math.abs(light[pixel] - light[pixel + 1]) > CREASE || Math.abs(light[pixel] - light[pixel + width]) > CREASE;
      if (jumps || bends) light[pixel] *= 0.7;
    }
  }

  pixel(x, y) {
    const [column, row] = [Math.round(x), Math.round(y)];
    return column >= 0 && column < this.width && row >= 0 && row < this.height ? row * this.width + column : null;
  }

  // At a pixel, from what the corners have at every `stride`-th place; NaN where nothing is.
  blend(pixel, values, stride = 1, offset = 0) {
    if (this.depth[pixel] === -Infinity) return NaN;
    let sum = 0;
    for (let at = 3 * pixel; at < 3 * pixel + 3; at++) sum += this.weights[at] * values[stride * this.corners[at] + offset];
    return sum;
  }
}
