// Joins the controls, the map and the history through one state.

const FRAME_MILLISECONDS = 120;
const LAYERS = ["speed", "points", "trails", "contours", "manifolds", "ftle"];

const state = { frame: 0, chosen: null, lifetime: 0, radius: 0 };
// Until the reader chooses, `points` is null, and they are drawn if there is room.
for (const layer of LAYERS) state[layer] = layer === "points" ? null : true;
const map = new MapView(byId("map"), state, (chosen) => update({ chosen }));

function update(changes) {
  Object.assign(state, changes);
  byId("slider").value = state.frame;
  byId("date").textContent = data.labels[state.frame] ?? "No snapshots";
  byId("history").replaceChildren(...describe(state.chosen, state.frame, visit));
  byId("show-ftle").disabled = !data.transport.maps[state.frame];
  byId("show-manifolds").disabled = !data.transport.manifolds[state.frame];
  byId("show-speed").disabled = state.ftle && Boolean(data.transport.maps[state.frame]);
  map.draw();
}

/** Choose a path, and go to a time and place at which it can be seen. */
function visit({ paths, path }) {
  const row = paths.rowOf(path, state.frame) ?? paths.start[path];
  update({ chosen: { paths, path }, frame: paths.frame[row] });
  map.reveal(paths, row);
  byId("explorer").scrollIntoView({ block: "nearest" });
}

let timer = null;
byId("play").onclick = () => {
  const advance = () => update({ frame: (state.frame + 1) % data.labels.length });
  timer = timer ? clearInterval(timer) : setInterval(advance, FRAME_MILLISECONDS);
  byId("play").textContent = timer ? "Pause" : "Play";
};
byId("play").disabled = byId("slider").disabled = data.labels.length < 2;
byId("slider").max = Math.max(data.labels.length - 1, 0);
byId("slider").oninput = (event) => update({ frame: event.target.valueAsNumber });
byId("zoom-in").onclick = () => map.zoomBy(2);
byId("zoom-out").onclick = () => map.zoomBy(0.5);
byId("zoom-fit").onclick = () => map.fit();
for (const layer of LAYERS) {
  byId(`show-${layer}`).onchange = (event) => update({ [layer]: event.target.checked });
}
byId("show-contours").parentElement.hidden = !eddies;
byId("show-speed").parentElement.hidden = !data.ground.speed;
byId("show-points").after(eddies ? " Saddles and other centres" : " Saddles");
byId("map").addEventListener("drawn", () => {
  byId("count").textContent = countText(map.drawn.counts);
  byId("show-points").checked = map.drawn.withOthers;
});
connectFilter("lifetime", (eddies || tracks).lifetime, durationUnit, update);
connectFilter("radius", eddies?.radius, lengthUnit, update);

const { maps, manifolds, lines } = data.transport;
byId("show-ftle").parentElement.hidden = !maps.some(Boolean);
byId("show-ftle").after(` ${data.transport.map}`);
byId("show-manifolds").parentElement.hidden = !manifolds.some(Boolean);
for (const [stability, name] of [[1, "unstable"], [-1, "stable"]]) {
  const word = element("span", ` ${name}`);
  word.style.color = lines[stability].color;
  byId("show-manifolds").parentElement.append(word);
}
const layered = maps.some(Boolean) ? maps : manifolds;
layered.forEach((layer, frame) => layer && byId("mapped").append(new Option("", frame)));
state.frame = Math.max(layered.findIndex(Boolean), 0);

function addKey(polarity, symbol, label) {
  const mark = element("span", symbol);
  mark.style.color = data.looks[polarity].colour;
  byId("key").append(element("span", mark, ` ${label}`));
}

function swatch(background, className = "swatch") {
  const made = Object.assign(element("span"), { className });
  made.style.background = background;
  return made;
}

if (eddies) [[-1, "▲"], [1, "▼"]].forEach(([it, symbol]) => addKey(it, symbol, data.looks[it].label));
[[-1, "●"], [1, "○"], [0, "✕"]].forEach(([it, symbol]) => addKey(it, symbol, POINT_NAMES[it]));
const { speed, no_data } = data.ground;
if (speed) {
  const scale = swatch(`linear-gradient(to right, ${speed.colours})`, "swatch scale");
  byId("show-speed").parentElement.append(": 0", scale, `${rounded(speed.top)} m/s`);
  byId("key").append(element("span", swatch(`url(${hatchTile(no_data).toDataURL()})`), no_data.label));
}

const listed = byId("longest").dataset.subject === "eddies" ? eddies : tracks;
for (const cell of byId("longest").querySelectorAll("td:first-child")) {
  const id = Number(cell.textContent);
  cell.replaceChildren(link(listed, id, listed === eddies ? `E${id}` : `${id}`, visit));
}
update({});
