// All the fits so far, side by side, the latest first.

import { described, spelled } from "./data.js";
import { button, byId, element, fill } from "./dom.js";
import { isOfTheseData, on, send, state } from "./state.js";

/** Behind the best of the fits to the same readings with the same options. */
function behind(fit) {
  const rivals = state.fits.filter((other) => other.evidence === fit.evidence && other.aicc !== null);
  if (rivals.length < 2 || fit.aicc === null) return "–";
  const best = rivals.reduce((one, other) => (other.aicc < one.aicc - 0.005 ? other : one));
  return best === fit ? "best" : `${Math.abs(fit.aicc - best.aicc).toFixed(1)} behind fit ${best.number}`;
}

const lines = (texts) => texts.map((text) => element("div", {}, text));

const withUnit = ([value, unit]) => [value, unit && element("small", {}, ` ${unit}`)];
const everything = element("input", { type: "checkbox", onchange: show });

function show() {
  const own = state.fits.filter((fit) => isOfTheseData(fit.files));
  const fits = (everything.checked ? state.fits : own).toReversed();
  const others = state.fits.length - own.length;
  const choice = others > 0 && element("label", { className: "hint" }, everything, ` Show fits to other data (${others})`);
  byId("history-tab").textContent = own.length ? `Fits (${own.length})` : "Fits";
  if (!fits.length) return fill(byId("history"), element("p", { className: "hint" }, "Every fit stays here, to compare and to go back to."), choice);
  const row = (title, cellOf, soft = "") =>
    element("tr", {}, element("th", { scope: "row" }, title), fits.map((fit) => element("td", { className: `${soft} ${fit.number === state.shown ? "current" : ""}` }, cellOf(fit))));
  const names = new Set(fits.flatMap((fit) => Object.keys(fit.values)).filter((name) => !name.includes("@"))); // not each run's own
  const back = ({ number }) => button(`Fit ${number}`, () => send("go_back", { number }), { className: "small", title: "Go back to it" });
  const options = (fit) => Object.entries(fit.options).map(([name, value]) => (name === "exclude_readings" ? `${value.length} left out` : described(name, value)));
  fill(
    byId("history"),
    element("div", { className: "scroll" }, element("table", {},
      row("Go back to", back),
      row("Sum of squares", (fit) => [fit.ssq, fit.weighted && element("small", {}, " weighted"), !fit.converged && " (not converged)"]),
      row("Readings", (fit) => fit.n),
      row("AICc", behind),
      row("Findings", (fit) => (fit.findings.length ? lines([...new Set(fit.findings.map((each) => each.code))]) : "none"), "soft"),
      [...names].map((name) => row(name, (fit) => (Object.hasOwn(fit.values, name) ? withUnit(fit.values[name]) : ""))),
      row("Steps", (fit) => lines(fit.scheme), "soft"),
      row("Data", (fit) => lines([...fit.files.slice(0, 4).map(spelled), ...options(fit)]), "soft"))),
    element("p", { className: "hint", style: "margin-top: 8px" }, "AICc compares only fits to the same readings with the same options. A fit that is 10 behind has little support. A weighted sum of squares is on a scale of its own."),
    choice,
  );
}

on("fits shown data", show);
