// The panels in the middle, and the bar beneath them.

import { byId, element, fill, isNew, shortNumber } from "./dom.js";
import { Figure } from "./figure.js";
import { HINT, Picker } from "./picking.js";
import { on, send, state } from "./state.js";

const pickers = new Map(); // by panel. A figure takes long to make, so each is kept

/** Rows of panels, each with its share of the height. */
function arrangement(kind, ids) {
  const has = (...names) => names.filter((name) => ids.includes(name));
  const readings = ids.filter((id) => id.startsWith("readings"));
  const others = has("residuals", "species");
  const below = readings.length === 3 ? [[2.3, [readings[2], ...others]]] : [[2.3, readings.slice(2)], [others.length > 1 ? 1.6 : 1, others]];
  const rows = {
    spectra: has("map").length
      ? [[1, has("spectra", "readings0")], [1, has("pure", "map")], [0.8, has("species")]]
      : [[1, has("spectra")], [1, has("readings0")]],
    plate: [[2.6, has("plate")], [2, [...readings, ...has("residuals", "species")]]],
    table: [[2.3, readings.slice(0, 2)], ...below],
  };
  return (rows[kind] ?? []).filter(([, members]) => members.length);
}

function pickerOf(id) {
  if (!pickers.has(id)) {
    const figure = new Figure();
    figure.element.dataset.panel = id;
    pickers.set(id, new Picker(figure));
  }
  return pickers.get(id);
}

function arrange({ kind, panels }) {
  const rows = arrangement(kind, panels.map((panel) => panel.id));
  const plots = byId("plots");
  plots.hidden = !rows.length;
  plots.style.gridTemplate = `${rows.map(([share]) => `minmax(0, ${10 * share}fr)`).join(" ")} / repeat(60, 1fr)`;
  plots.style.columnGap = 0;
  const placed = rows.flatMap(([, members], row) =>
    members.map((id) => {
      const panel = pickerOf(id).figure.element;
      panel.style.gridArea = `${row + 1} / auto / auto / span ${Math.floor(60 / members.length)}`;
      return panel;
    }),
  );
  if (placed.length !== plots.children.length || placed.some((panel, i) => panel !== plots.children[i])) plots.replaceChildren(...placed);
}

function showTools(scene) {
  const { runs } = scene;
  const choices = [...(scene.overlay ? [{ name: "", label: "All runs" }] : []), ...runs];
  const isOut = state.data.left_out.includes(`${scene.run}:`);
  if (isNew("runs", choices)) fill(byId("run"), choices.map(({ name, label }) => element("option", { value: name }, label)));
  byId("run").value = scene.run ?? "";
  byId("tools").hidden = !scene.panels.length;
  byId("run").hidden = runs.length < 2;
  byId("drop-run").hidden = runs.length < 2 || !scene.run || !scene.matched;
  byId("drop-run").textContent = isOut ? "Put back" : "Leave out";
  byId("log").checked = scene.log;
  byId("species").checked = scene.species;
  byId("species").parentNode.hidden = scene.species === null;
  scene.hint = !scene.summary ? "A simulation. Drop data on the page to fit it." : scene.matched ? HINT : "Drag: window";
  byId("readout").textContent = byId("readout").title = scene.hint;
}

on("scene", () => {
  const { scene } = state;
  arrange(scene);
  showTools(scene);
  for (const layout of scene.panels) {
    pickerOf(layout.id).figure.setScene(layout);
    pickerOf(layout.id).refresh();
  }
});

on("scene data", () => {
  byId("welcome").hidden = Boolean(state.scene?.panels.length || state.scene?.question || state.data?.experiments.length);
});

on("shown", () => {
  for (const { figure } of state.shown ? pickers.values() : []) figure.reach = null; // a fit's curves get close axes
});

on("frame", (parts) => {
  const { panels, misfit } = state.frame;
  for (const { id, curves, image } of state.scene.panels) {
    if ("scene" in parts || curves.length || image) pickerOf(id).figure.setFrame(panels[id]);
  }
  byId("misfit").textContent = misfit == null ? "" : `r.m.s. ${shortNumber(misfit, 3)}`;
});

byId("run").onchange = (event) => send("set_view", { run: event.target.value || null });
byId("drop-run").onclick = () => send("toggle_reading", { reading: `${state.scene.run}:` });
for (const name of ["log", "species"]) byId(name).onchange = (event) => send("set_view", { [name]: event.target.checked });
