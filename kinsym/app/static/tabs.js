// The tabs on the right, which the arrow keys move between.

import { byId } from "./dom.js";

const tabs = [...document.querySelectorAll("[role=tab]")];
const nameOf = (tab) => tab.getAttribute("aria-controls");

export function showTab(name) {
  for (const tab of tabs) {
    const chosen = nameOf(tab) === name;
    Object.assign(tab, { ariaSelected: chosen, tabIndex: chosen ? 0 : -1 });
    byId(nameOf(tab)).hidden = !chosen;
  }
}

tabs.forEach((tab, position) => {
  tab.onclick = () => showTab(nameOf(tab));
  tab.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const next = step && tabs.at((position + step) % tabs.length);
    next?.click();
    next?.focus();
  };
});
showTab("result");
