// The sliders that hide brief and small eddies, and the count of what is left.

const FILTER_STEPS = 100;

/** A track has no size, so a least radius hides the centres that are no eddy's. */
function passes(paths, path, { lifetime, radius }) {
  if (paths.lifetime[path] < Math.fround(lifetime)) return false;
  return paths.radius ? paths.radius[path] >= radius : !radius || !paths.polarity[paths.start[path]];
}

/** `unitOf(most)` gives the name of a unit that suits the greatest value, and its size. */
function connectFilter(name, values, unitOf, onChange) {
  const slider = byId(`least-${name}`);
  const most = values?.reduce((one, other) => Math.max(one, other), 0);
  slider.parentElement.hidden = !most;
  if (!most) return;
  const [unit, size] = unitOf(most);
  const step = Math.min(10 ** Math.ceil(Math.log10(most / size / FILTER_STEPS)), 1);
  Object.assign(slider, { step, max: Math.floor(most / size / step) * step, value: 0 });
  const say = () => (slider.nextElementSibling.textContent = `≥ ${rounded(slider.valueAsNumber)} ${unit}`);
  slider.oninput = () => {
    say();
    onChange({ [name]: slider.valueAsNumber * size });
  };
  say();
}

function countText([drawn, all]) {
  const [name, quality] = eddies ? ["Eddies", "strongest"] : ["Centres", "foremost"];
  const [some, total] = [drawn, all].map((number) => number.toLocaleString("en"));
  return `${name} in view: ${total}${drawn < all ? `. The ${some} ${quality} are drawn; zoom in for more.` : ""}`;
}
