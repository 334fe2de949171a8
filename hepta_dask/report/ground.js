// What lies under the eddies: the speed or the FTLE, the land, and the graticule.

class Ground {
  constructor(view) {
    const { land, graticule, speed, no_data } = data.ground;
    const load = (src) => src && Object.assign(new Image(), { onload: () => view.drawSoon(), src });
    Object.assign(this, { view, pen: view.pen, sea: load(speed?.sea) });
    this.speeds = speed?.pictures.map(load) ?? [];
    this.maps = data.transport.maps.map(load);
    this.hatch = view.pen.createPattern(hatchTile(no_data), "repeat");
    this.land = land && ringsOf(land.rings);
    this.coast = land && lineOf(land.coast);
    this.lines = graticule?.map(lineOf);
  }

  draw() {
    const { pen, view } = this;
    const { speed, land } = data.ground;
    const { state } = view;
    const box = [...view.toScreen(0, 0), view.scale, view.scale * data.chart.slenderness];
    const paint = (image) => image?.naturalWidth && pen.drawImage(image, ...box);
    pen.save();
    pen.beginPath();
    pen.rect(...box);
    pen.clip();
    pen.fillStyle = speed ? this.hatch : "white";
    pen.fillRect(0, 0, view.width, view.height);
    const ftle = state.ftle && this.maps[state.frame];
    paint(speed && state.speed && !ftle ? this.speeds[Math.floor(state.frame / speed.stride)] : this.sea);
    paint(ftle);
    pen.transform(view.scale, 0, 0, view.scale, box[0], box[1]);
    if (land) {
      Object.assign(pen, { fillStyle: land.fill, strokeStyle: land.stroke, lineWidth: 0.6 / view.scale });
      pen.fill(this.land);
      pen.stroke(this.coast);
    }
    Object.assign(pen, { strokeStyle: "#1c253048", lineWidth: 0.8 / view.scale });
    this.lines?.forEach((line) => pen.stroke(line));
    pen.restore();
    Object.assign(pen, { fillStyle: "#3d4854", font: "11px system-ui, sans-serif" });
    this.lines ? this.labelLines() : this.drawGrid();
  }

  /** Each line of a polar map is labelled near an edge of the view, clear of other labels. */
  labelLines() {
    const { view } = this;
    const [left, top] = view.toScreen(0, 0).map((edge) => Math.max(edge, 0) + 14);
    const [x1, y1] = view.toScreen(1, data.chart.slenderness);
    const [right, bottom] = [Math.min(x1, view.width) - 44, Math.min(y1, view.height) - 6];
    const taken = [];
    for (const { label, meridian, x, y } of data.ground.graticule) {
      const place = Array.from(x, (_, at) => view.toScreen(x[at], y[at]))
        .filter(([x, y]) => x > left - 10 && x < right && y > top && y < bottom)
        .sort((one, other) => (meridian ? other[1] - one[1] : one[0] - other[0]))
        .find(([x, y]) => taken.every(([u, v]) => Math.abs(x - u) > 40 || Math.abs(y - v) > 14));
      if (!place) continue;
      taken.push(place);
      this.pen.fillText(label, place[0] + 2, place[1]);
    }
  }

  drawGrid() {
    const { pen, view } = this;
    const [left, right, bottom, top] = data.chart.extent;
    const [x0, y0] = view.toScreen(0, 0);
    const [x1, y1] = view.toScreen(1, data.chart.slenderness);
    const grid = new Path2D();
    for (const [value, x] of ticks(left, right, x0, x1, view.width)) {
      grid.moveTo(x, y0);
      grid.lineTo(x, y1);
      pen.fillText(tickLabel(value, "EW"), x + 3, Math.min(y1, view.height) - 4);
    }
    for (const [value, y] of ticks(bottom, top, y1, y0, view.height)) {
      grid.moveTo(x0, y);
      grid.lineTo(x1, y);
      const clear = y < Math.min(y1, view.height) - 16;
      if (clear) pen.fillText(tickLabel(value, "NS"), Math.max(x0, 0) + 3, y - 3);
    }
    Object.assign(pen, { strokeStyle: "#1c253018", lineWidth: 1 });
    pen.stroke(grid);
  }
}

function hatchTile({ facecolor, edgecolor }) {
  const tile = Object.assign(element("canvas"), { width: 6, height: 6 });
  const pen = Object.assign(tile.getContext("2d"), { fillStyle: facecolor });
  pen.fillRect(0, 0, 6, 6);
  pen.fillStyle = edgecolor;
  for (let at = 0; at < 6; at++) pen.fillRect(at, 5 - at, 1, 1);
  return tile;
}

/** A line that is broken at each NaN. */
function lineOf({ x, y }) {
  const line = new Path2D();
  x.forEach((_, at) => line[Number.isNaN(x[at - 1]) ? "moveTo" : "lineTo"](x[at], y[at]));
  return line;
}

function ringsOf({ x, y, size }) {
  const rings = new Path2D();
  let at = 0;
  for (const count of size) {
    rings.moveTo(x[at], y[at]);
    for (const end = at + count; at < end; at++) rings.lineTo(x[at], y[at]);
  }
  return rings;
}

/** Round values from `low` to `high`, with their pixels, for those that are on the screen. */
function ticks(low, high, from, to, screen) {
  const least = (70 * (high - low)) / Math.abs(to - from);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * (least > 10 && data.chart.axes === "degrees" ? [1, 2, 3, 6, 10] : [1, 2, 5, 10]).find((factor) => factor * power >= least);
  const found = [];
  for (let number = Math.ceil(low / step); number * step <= high; number++) {
    const pixel = from + ((number * step - low) / (high - low)) * (to - from);
    if (pixel >= 0 && pixel <= screen) found.push([number * step, pixel]);
  }
  return found;
}

function tickLabel(value, sides) {
  const tidy = (number) => Number(number.toPrecision(8));
  if (data.chart.axes === "metres") {
    return Math.abs(value) >= 1000 ? `${tidy(value / 1000)} km` : `${tidy(value)} m`;
  }
  const degrees = tidy(value - 360 * Math.round(value / 360));
  return `${Math.abs(degrees)}°${degrees % 180 ? sides[Number(degrees < 0)] : ""}`;
}
