"use strict";
// The map: a canvas that can be moved, zoomed and pointed at. It knows nothing of the results.

const REACH = 6; // pixels from a line, within which the pointer is on it
const TAP = 5; // pixels that a finger may slip while it taps

class MapView {
  constructor(canvas, data, { paint, point, choose, isDrawn }) {
    Object.assign(this, { canvas, data, paint, isDrawn, pen: canvas.getContext("2d") });
    this.outlines = data.outlines.map((shape) => new Path2D(shape));
    this.lines = data.lines.map((shape) => new Path2D(shape));
    this.bordersOf = data.ids.map(() => []);
    data.left.forEach((area, k) => [area, data.right[k]].forEach((end) => this.bordersOf[end].push(k)));
    canvas.style.aspectRatio = data.size.join("/");
    this.lookAtAll();
    this.listen(point, choose);
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  // Pixels to a unit of the map.
  get scale() {
    const [width, height] = this.data.size;
    return 0.96 * this.zoom * Math.min(this.canvas.clientWidth / width, this.canvas.clientHeight / height);
  }

  look(x, y, zoom) {
    const within = (value, low, high) => Math.max(low, Math.min(value, high));
    [this.x, this.y] = [x, y].map((value, axis) => within(value, 0, this.data.size[axis]));
    this.zoom = within(zoom, 1, 500);
    this.frame ||= requestAnimationFrame(() => this.redraw());
  }

  lookAtAll() {
    this.look(this.data.size[0] / 2, this.data.size[1] / 2, 1);
  }

  // Bring a box into view, with its surroundings. A small map is best seen whole.
  lookAt([west, north, east, south]) {
    const share = Math.max((east - west) / this.data.size[0], (south - north) / this.data.size[1]);
    const zoom = 1 / (7 * share);
    if (zoom < 1.6) this.lookAtAll();
    else this.look((west + east) / 2, (north + south) / 2, zoom);
  }

  // Zoom about a place on the screen, which stays where it is.
  zoomBy(factor, at) {
    const [x, y] = at ? this.place(at) : [this.x, this.y];
    const real = Math.max(1, this.zoom * factor) / this.zoom;
    this.look(x + (this.x - x) / real, y + (this.y - y) / real, this.zoom * real);
  }

  moveBy(right, down) {
    this.look(this.x - right / this.scale, this.y - down / this.scale, this.zoom);
  }

  place({ clientX, clientY }) {
    const { left, top, width, height } = this.canvas.getBoundingClientRect();
    return [this.x + (clientX - left - width / 2) / this.scale, this.y + (clientY - top - height / 2) / this.scale];
  }

  // A drawn border wins only near its line, so that the middle of a small area is still the area.
  find([x, y]) {
    const { pen, data } = this;
    pen.resetTransform();
    const area = data.boxes.findIndex(
      ([west, north, east, south], k) =>
        x >= west && x <= east && y >= north && y <= south && pen.isPointInPath(this.outlines[k], x, y, "evenodd"),
    );
    if (area < 0) return {};
    const [west, north, east, south] = data.boxes[area];
    pen.lineWidth = 2 * Math.min(REACH / this.scale, Math.min(east - west, south - north) / 6);
    const border = this.bordersOf[area].find((k) => this.isDrawn(k) && pen.isPointInStroke(this.lines[k], x, y));
    return border === undefined ? { area } : { border };
  }

  redraw() {
    const { canvas, pen } = this;
    const density = Math.max(devicePixelRatio, 1.5); // which keeps a print sharp
    cancelAnimationFrame(this.frame);
    this.frame = 0;
    [canvas.width, canvas.height] = [canvas.clientWidth * density, canvas.clientHeight * density];
    const scale = this.scale * density;
    pen.setTransform(scale, 0, 0, scale, canvas.width / 2 - this.x * scale, canvas.height / 2 - this.y * scale);
    pen.lineCap = pen.lineJoin = "round";
    const [across, down] = [canvas.width / scale / 2, canvas.height / scale / 2];
    this.isInView = this.data.boxes.map(
      ([west, north, east, south]) => east > this.x - across && west < this.x + across && south > this.y - down && north < this.y + down,
    );
    this.paint();
  }

  fill(area, colour) {
    if (!this.isInView[area]) return;
    this.pen.fillStyle = colour;
    this.pen.fill(this.outlines[area], "evenodd");
  }

  hatch(area) {
    if (!this.stripes) {
      const tile = Object.assign(document.createElement("canvas"), { width: 8, height: 8 });
      tile.getContext("2d").fillRect(0, 0, 1, 8);
      this.stripes = this.pen.createPattern(tile, "repeat");
    }
    this.stripes.setTransform(new DOMMatrix().scale(0.7 / this.scale).rotate(45));
    this.fill(area, this.stripes);
  }

  // Widths and dashes are in pixels.
  stroke(path, colour, width, dashes = []) {
    const pixel = 1 / this.scale;
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width * pixel });
    this.pen.setLineDash(dashes.map((length) => length * pixel));
    for (const one of [path].flat()) this.pen.stroke(one);
    this.pen.setLineDash([]);
  }

  strokeBorders(borders, ...look) {
    this.stroke(borders.filter((k) => this.isInView[this.data.left[k]]).map((k) => this.lines[k]), ...look);
  }

  listen(point, choose) {
    const { canvas } = this;
    const fingers = new Map();
    let slip = 0;
    const spread = () => {
      const [one, other = one] = fingers.values();
      const middle = { clientX: (one.clientX + other.clientX) / 2, clientY: (one.clientY + other.clientY) / 2 };
      return { ...middle, span: Math.hypot(one.clientX - other.clientX, one.clientY - other.clientY) };
    };
    canvas.onpointerdown = (event) => {
      slip = fingers.size ? Infinity : 0;
      fingers.set(event.pointerId, event);
      canvas.setPointerCapture(event.pointerId);
      point({});
    };
    canvas.onpointermove = (event) => {
      if (!fingers.has(event.pointerId)) return point(this.find(this.place(event)), event);
      const before = spread();
      fingers.set(event.pointerId, event);
      const after = spread();
      slip += Math.hypot(after.clientX - before.clientX, after.clientY - before.clientY);
      this.moveBy(after.clientX - before.clientX, after.clientY - before.clientY);
      if (before.span) this.zoomBy(after.span / before.span, after);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      if (fingers.delete(event.pointerId) && slip < TAP && event.type === "pointerup") choose(this.find(this.place(event)));
    };
    canvas.onpointerleave = () => point({});
    canvas.ondblclick = (event) => this.zoomBy(2, event);
    canvas.onwheel = (event) => {
      if (!event.ctrlKey) return; // a plain wheel scrolls the page, and a trackpad's pinch has this key
      event.preventDefault();
      this.zoomBy(2 ** (-event.deltaY / 100), event);
    };
    canvas.onkeydown = (event) => {
      const step = { ArrowLeft: [30, 0], ArrowRight: [-30, 0], ArrowUp: [0, 30], ArrowDown: [0, -30] }[event.key];
      const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (step) this.moveBy(...step);
      else if (factor) this.zoomBy(factor);
      else if (event.key === "Enter") choose(this.find([this.x, this.y]));
      else return;
      event.preventDefault();
    };
  }
}
