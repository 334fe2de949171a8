// The panel beside the map: the history of the chosen eddy or track. Text is never parsed as HTML.

const CAUSES = {
  record: "with the record",
  formed: "formed",
  absorbed: "absorbed",
  domain_edge: "at the domain's edge",
  coast: "at the coast",
  gap: "at a gap",
  split: "by a split",
  merge: "by a merge",
};
const POINT_NAMES = { "-1": "Anticyclonic centre", 1: "Cyclonic centre", 0: "Saddle" };
const CHART = { width: 320, height: 70, left: 38, top: 6, bottom: 52 };

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function rounded(number) {
  return number.toLocaleString("en", { maximumSignificantDigits: 3 });
}

function lengthUnit(metres) {
  return metres >= 3000 ? ["km", 1000] : ["m", 1];
}

/** The name of a unit that suits so many days, and its length in days. */
function durationUnit(days) {
  const units = [["days", 1], ["hours", 1 / 24], ["minutes", 1 / 1440], ["seconds", 1 / 86400]];
  return units.find(([, size]) => !days || days >= size) ?? units.at(-1);
}

function durationText(days) {
  const [name, size] = durationUnit(days);
  const number = rounded(days / size);
  return `${number} ${number === "1" ? name.slice(0, -1) : name}`;
}

/** A button that chooses a path, or plain text if the map lacks it. */
function link(paths, id, text, onChoose) {
  const path = paths.id.indexOf(id);
  if (path < 0) return text;
  const onclick = () => onChoose({ paths, path });
  return Object.assign(element("button", text), { className: "link", onclick });
}

function describe(chosen, frame, onChoose) {
  if (!chosen) {
    const hint = "Click an eddy or a point for its history. Drag to pan, and scroll to zoom.";
    return [Object.assign(element("p", hint), { className: "hint" })];
  }
  const { paths, path } = chosen;
  const rows = paths.rowsOf(path);
  const look = data.looks[paths.polarityAt(rows[rows.length >> 1])];
  const [first, last] = [rows[0], rows.at(-1)].map((row) => data.labels[paths.frame[row]]);
  const id = paths.id[path];
  if (paths === tracks) {
    const seen = facts({ Lifetime: durationText(tracks.lifetime[path]), "First shown": first, "Last shown": last });
    const name = POINT_NAMES[paths.polarityAt(rows[rows.length >> 1])];
    return [element("h3", `Track ${id}: ${name.toLowerCase()}`), seen];
  }
  const [unit, metres] = lengthUnit(eddies.distance[path]);
  const [radiusUnit, radiusMetres] = lengthUnit(Math.max(...rows.map((r) => eddies.speed_radius[r])));
  const along = (name, label, unit, size) =>
    series(rows, frame, look.colour, (row) => eddies[name][row] / size, label, unit);
  return [
    element("h3", `${look.label} E${id}`),
    facts({
      Lifetime: durationText(eddies.lifetime[path]),
      Path: `${rounded(eddies.distance[path] / metres)} ${unit}`,
      Begins: CAUSES[eddies.starts[eddies.start_cause[path]]],
      Ends: CAUSES[eddies.ends[eddies.end_cause[path]]],
      Shown: first === last ? first : `${first} to ${last}`,
    }),
    along("speed_radius", "Speed radius", radiusUnit, radiusMetres),
    along("speed_average", "Greatest mean speed", "m/s", 1),
    along("amplitude", "Amplitude", eddies.amplitude_units.replace("m2 s-1", "m²/s"), 1),
    element("ul", ...relatives(id, onChoose)),
  ];
}

function facts(texts) {
  const pair = ([name, text]) => [element("dt", name), element("dd", text)];
  return element("dl", ...Object.entries(texts).flatMap(pair));
}

/** A small chart of one measure through a life, with a dot on the present frame. */
function series(rows, frame, colour, value, label, unit) {
  const [first, last] = [eddies.frame[rows[0]], eddies.frame[rows.at(-1)]];
  const most = Math.max(...rows.map(value)) || 1;
  const { width, height, left, top, bottom } = CHART;
  const [start, span] = [data.times[first], data.times[last] - data.times[first]];
  const x = (row) => left + 4 + ((data.times[eddies.frame[row]] - start) / (span || 1)) * (width - left - 8);
  const date = (frame, x, anchor) =>
    shape("text", { x, y: height - 4, "text-anchor": anchor }, data.labels[frame]);
  const y = (row) => bottom - (value(row) / most) * (bottom - top);
  const tick = (text, y) => shape("text", { x: left - 4, y: y + 4, "text-anchor": "end" }, text);
  const points = rows.map((row) => `${x(row)},${y(row)}`).join(" ");
  const chart = shape(
    "svg",
    { viewBox: `0 0 ${width} ${height}` },
    shape("path", { d: `M${left} ${top}V${bottom}H${width}`, fill: "none", stroke: "#d9dee4" }),
    shape("polyline", { points, fill: "none", stroke: colour, "stroke-width": 1.6 }),
    tick(most.toLocaleString("en", { maximumSignificantDigits: 2, notation: "compact" }), top),
    tick("0", bottom),
    date(first, left, "start"),
    ...(last > first ? [date(last, width, "end")] : []),
  );
  const now = rows.find((row) => eddies.frame[row] === frame);
  const caption = element("figcaption", `${label} (${unit})`);
  if (now !== undefined) {
    chart.append(shape("circle", { cx: x(now), cy: y(now), r: 3.5, fill: "#1c2530" }));
    caption.append(element("b", rounded(value(now))));
  }
  return element("figure", caption, chart);
}

function relatives(id, onChoose) {
  const phrases = { split: ["sheds", "splits from"], merge: ["merges into", "absorbs"] };
  return eddies.events
    .filter(([, parent, child]) => parent === id || child === id)
    .map(([event, parent, child, date]) => {
      const other = parent === id ? child : parent;
      const phrase = phrases[event][Number(child === id)];
      return element("li", `${date}: ${phrase} `, link(eddies, other, `E${other}`, onChoose));
    });
}
