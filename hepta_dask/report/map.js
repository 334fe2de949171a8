// The map: drawing one frame, panning and zooming, and finding what was clicked.

const TRAIL_FRAMES = 30;
const CLICK_PIXELS = 10;
const MOST_ZOOM = 400;
const SPACING = { eddies: 28, centres: 34, all: 42 }; // The least mean pixels between marks.

class MapView {
  /** `onPick` gets the {paths, path} that a click chooses, or null. */
  constructor(canvas, state, onPick) {
    Object.assign(this, { canvas, state, pen: canvas.getContext("2d") });
    this.middle = [0.5, data.chart.slenderness / 2];
    this.zoom = 1;
    canvas.style.aspectRatio = 1 / data.chart.slenderness;
    this.ground = new Ground(this);
    new ResizeObserver(() => this.draw()).observe(canvas);
    this.listen(onPick);
  }

  /** Pixels to the width of the chart. */
  get scale() {
    return this.zoom * Math.min(this.width, this.height / data.chart.slenderness);
  }

  toScreen(x, y) {
    const { scale, middle } = this;
    return [this.width / 2 + (x - middle[0]) * scale, this.height / 2 + (y - middle[1]) * scale];
  }

  at(paths, row) {
    return this.toScreen(paths.x[row], paths.y[row]);
  }

  moveTo(x, y, zoom = this.zoom) {
    const within = (value, most) => Math.min(Math.max(value, 0), most);
    this.middle = [within(x, 1), within(y, data.chart.slenderness)];
    this.zoom = zoom;
    this.draw();
  }

  fit() {
    this.moveTo(0.5, data.chart.slenderness / 2, 1);
  }

  /** The place under the given pixel stays where it is. */
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    if (zoom === 1) return this.fit();
    const shift = (1 - this.zoom / zoom) / this.scale;
    const [across, down] = this.middle;
    this.moveTo(across + (x - this.width / 2) * shift, down + (y - this.height / 2) * shift, zoom);
  }

  reveal(paths, row) {
    const [x, y] = this.at(paths, row);
    const hidden = x < 0 || x > this.width || y < 0 || y > this.height;
    if (hidden) this.moveTo(paths.x[row], paths.y[row]);
  }

  listen(onPick) {
    const { canvas } = this;
    let press = null;
    canvas.onpointerdown = (event) => {
      press = { x: event.offsetX, y: event.offsetY, middle: this.middle, dragged: false };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!press) return;
      const [across, down] = [event.offsetX - press.x, event.offsetY - press.y];
      press.dragged ||= Math.hypot(across, down) > 4;
      const [x, y] = press.middle;
      if (press.dragged) this.moveTo(x - across / this.scale, y - down / this.scale);
    };
    canvas.onpointerup = (event) => {
      if (press && !press.dragged) onPick(this.pick(event.offsetX, event.offsetY));
      press = null;
    };
    canvas.onpointercancel = () => (press = null);
    canvas.onwheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 40 : 1);
      this.zoomBy(Math.exp(-pixels / 400), event.offsetX, event.offsetY);
    };
  }

  /** Of what is drawn, the nearest eddy whose contour or centre is hit, or else the nearest point. */
  pick(x, y) {
    for (const [paths, rows] of [[eddies, this.drawn.outlined], [tracks, this.drawn.points]]) {
      const distance = (row) => Math.hypot(this.at(paths, row)[0] - x, this.at(paths, row)[1] - y);
      const inside = (row) =>
        paths.outline && this.pen.isPointInPath(this.outline(row), x * this.ratio, y * this.ratio);
      const hits = rows.filter((row) => distance(row) < CLICK_PIXELS || inside(row));
      const [nearest] = hits.sort((one, other) => distance(one) - distance(other));
      if (nearest !== undefined) return { paths, path: paths.owner[nearest] };
    }
    return null;
  }

  /** The rows of the present frame that pass the filters, and are in or near the view. */
  shown(paths) {
    return (paths.rowsOn[this.state.frame] ?? []).filter((row) => {
      const [x, y] = this.at(paths, row);
      const reach = paths.outline ? 127 * paths.outline_step[row] * this.scale : 10;
      const near = x > -reach && x < this.width + reach && y > -reach && y < this.height + reach;
      return near && passes(paths, paths.owner[row], this.state);
    });
  }

  /** How many marks fit in the part of the view that the chart fills. */
  room(spacing) {
    const [width, height] = [this.scale, this.scale * data.chart.slenderness];
    return Math.ceil((Math.min(width, this.width) * Math.min(height, this.height)) / spacing ** 2);
  }

  /** Eddies lead, or centres if there are none. Where they crowd, only the foremost are drawn. */
  choose() {
    const points = this.shown(tracks).filter((row) => !tracks.of_eddy[row]);
    const paths = eddies || tracks;
    const all = eddies ? this.shown(eddies) : points.filter((row) => tracks.polarity[row]);
    const others = eddies ? points : points.filter((row) => !tracks.polarity[row]);
    const ahead = (name) => (one, other) => paths[name][paths.owner[other]] - paths[name][paths.owner[one]];
    all.sort(ahead("strength"));
    if (!eddies) all.sort(ahead("lifetime"));
    const leaders = all.slice(0, this.room(eddies ? SPACING.eddies : SPACING.centres));
    const withOthers = this.state.points ?? all.length + others.length <= this.room(SPACING.all);
    return {
      outlined: eddies ? leaders : [],
      points: [...(eddies ? [] : leaders), ...(withOthers ? others : [])],
      counts: [leaders.length, all.length],
      withOthers,
    };
  }

  /** Many pictures may arrive at once. */
  drawSoon() {
    this.pending ||= requestAnimationFrame(() => {
      this.pending = 0;
      this.draw();
    });
  }

  draw() {
    const { canvas, pen, state } = this;
    [this.width, this.height, this.ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    [canvas.width, canvas.height] = [this.width * this.ratio, this.height * this.ratio];
    pen.scale(this.ratio, this.ratio);
    pen.lineJoin = pen.lineCap = "round";
    this.ground.draw();

    const { points, outlined } = (this.drawn = this.choose());
    const crowd = Math.max(points.length + outlined.length, 1);
    const size = Math.min(Math.max(0.16 * Math.sqrt(this.room(1) / crowd) - 3, 1.4), 6);
    const manifolds = state.manifolds && data.transport.manifolds[state.frame];
    if (manifolds) this.drawManifolds(manifolds, Math.max(size / 3.5, 0.7));
    if (state.contours) outlined.forEach((row) => this.drawOutline(row, 0.22, Math.max(size / 6, 0.6)));
    if (state.trails) eddies ? this.drawTrails(eddies, outlined) : this.drawTrails(tracks, points);
    if (state.chosen) this.drawChosen(state.chosen);
    points.forEach((row) => this.drawPoint(tracks, row, size));
    outlined.forEach((row) => this.drawPoint(eddies, row, size));
    canvas.dispatchEvent(new Event("drawn"));
  }

  outline(row) {
    const line = new Path2D();
    const [x, y] = this.at(eddies, row);
    const step = eddies.outline_step[row] * this.scale;
    for (let at = 2 * row * eddies.vertices; at < 2 * (row + 1) * eddies.vertices; at += 2) {
      line.lineTo(x + eddies.outline[at] * step, y + eddies.outline[at + 1] * step);
    }
    line.closePath();
    return line;
  }

  drawOutline(row, opacity, lineWidth) {
    const { pen } = this;
    const line = this.outline(row);
    const { colour } = data.looks[eddies.polarityAt(row)];
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth, globalAlpha: opacity });
    pen.fill(line);
    pen.globalAlpha = 1;
    pen.stroke(line);
  }

  /** A line through a range of rows, which is broken where it crosses a seam. */
  trace(line, paths, first, last) {
    for (let row = first; row <= last; row++) {
      const seam =
        Math.abs(paths.x[row] - paths.x[row - 1]) > 0.5 ||
        Math.abs(paths.y[row] - paths.y[row - 1]) > data.chart.slenderness / 2;
      line[row === first || seam ? "moveTo" : "lineTo"](...this.at(paths, row));
    }
    return line;
  }

  drawManifolds(lines, lineWidth) {
    const drawn = { 1: new Path2D(), "-1": new Path2D() };
    let first = 0;
    lines.size.forEach((size, line) => {
      this.trace(drawn[lines.stability[line]], lines, first, first + size - 1);
      first += size;
    });
    for (const [stability, line] of Object.entries(drawn)) {
      Object.assign(this.pen, { strokeStyle: data.transport.lines[stability].color, lineWidth });
      this.pen.stroke(line);
    }
  }

  drawTrails(paths, rows) {
    const line = new Path2D();
    for (const row of rows.filter((row) => paths.polarityAt(row))) {
      this.trace(line, paths, Math.max(row - TRAIL_FRAMES, paths.start[paths.owner[row]]), row);
    }
    Object.assign(this.pen, { strokeStyle: "#55555599", lineWidth: 1 });
    this.pen.stroke(line);
  }

  drawChosen({ paths, path }) {
    const { pen } = this;
    const row = paths.rowOf(path, this.state.frame);
    if (row !== undefined && paths.outline) this.drawOutline(row, 0.3, 2.5);
    Object.assign(pen, { strokeStyle: "#1c2530", lineWidth: 2.2 });
    pen.stroke(this.trace(new Path2D(), paths, paths.start[path], paths.start[path + 1] - 1));
    if (row === undefined) return;
    pen.beginPath();
    pen.arc(...this.at(paths, row), 10, 0, 2 * Math.PI);
    pen.stroke();
  }

  drawPoint(paths, row, size) {
    const { pen } = this;
    const [x, y] = this.at(paths, row);
    const polarity = paths.polarityAt(row);
    pen.fillStyle = pen.strokeStyle = data.looks[polarity].colour;
    pen.beginPath();
    if (polarity && paths === tracks) {
      pen.arc(x, y, 0.55 * size, 0, 2 * Math.PI);
      Object.assign(pen, { lineWidth: size / 4, fillStyle: polarity > 0 ? "white" : pen.fillStyle });
      pen.fill();
      pen.stroke();
    } else if (polarity) {
      pen.moveTo(x, y + polarity * size);
      for (const side of [-1, 1]) pen.lineTo(x + side * 0.87 * size, y - (polarity * size) / 2);
      pen.fill();
    } else {
      for (const side of [-1, 1]) {
        pen.moveTo(x - size / 2, y - (side * size) / 2);
        pen.lineTo(x + size / 2, y + (side * size) / 2);
      }
      pen.lineWidth = size / 5;
      pen.stroke();
    }
  }
}
