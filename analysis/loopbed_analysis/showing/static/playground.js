// The playground: shows the running loop, and sends it what the user clicks.

import { byId, duration, html, poll } from "./dom.js";
import { Scene } from "./scene.js";

const LAG = 0.3; // seconds behind the nodes, so that their reports are here in time
const token = document.querySelector("meta[name=token]").content;
let scene, view, received, time = 0, faults = new Set();

function complain(text) {
  byId("problem").textContent = text;
  byId("problem").hidden = !text;
}

async function act(action, nodes) {
  const body = JSON.stringify({ [action]: nodes.length > 1 ? nodes : nodes[0] });
  await fetch("act", { method: "POST", headers: { "X-Loopbed-Token": token }, body })
    .catch((error) => complain(error.message));
}

const toggle = (fault, cure, nodes) => act(faults.has(`${fault} ${nodes}`) ? cure : fault, nodes);

function toggleButton(fault, cure, nodes, suffix = "") {
  const button = html("button", { "data-fault": `${fault} ${nodes}`, "data-off": fault + suffix, "data-on": cure + suffix }, fault + suffix);
  button.onclick = () => toggle(fault, cure, nodes);
  return button;
}

function build(sample) {
  scene = new Scene(byId("scene"), sample);
  const rows = scene.nodes.map((node, index) => {
    const fail = html("button", {}, "fail a processor");
    fail.onclick = node.onclick = () => act("fail", [index + 1]);
    return html("div", {}, html("b", {}, `node ${index + 1}`), fail, toggleButton("crash", "restart", [index + 1]));
  });
  const ends = (text) => text.split(",").map(Number);
  for (const link of scene.links) link.onclick = () => toggle("cut", "heal", ends(link.dataset.link));
  const cuts = [...new Set(scene.links.map((link) => link.dataset.link))]
    .map((pair) => toggleButton("cut", "heal", ends(pair), ` ${pair.replace(",", "–")}`));
  byId("controls").replaceChildren(...rows, html("div", {}, html("b", {}, "links"), ...cuts));
}

function take(feed) {
  complain(feed.problem);
  if (!feed.trace.length) return true;
  if (!scene) build(feed.trace[0]);
  if (feed.session !== view?.session) time = 0;
  [view, received] = [feed, performance.now()];
  const told = feed.trace.filter((event) => ["state", "action"].includes(event.event) && event.at <= time);
  const lines = told.slice(-10).reverse().map((event) => `${duration(event.at)}: ` +
    (event.event === "state" ? `node ${event.node} is ${event.state}` : `${event.action} ${event.nodes.join("–")}`));
  if (lines.join("") !== byId("log").textContent) byId("log").replaceChildren(...lines.map((line) => html("li", {}, line)));
  return true;
}

function frame() {
  if (view) {
    time = Math.max(time, view.now + view.speed * (Math.min((performance.now() - received) / 1000, 1) - LAG));
    faults = scene.show(view.trace.slice(1), time);
    byId("clock").textContent = duration(time - (time % 60));
    for (const button of document.querySelectorAll("[data-fault]")) {
      const text = faults.has(button.dataset.fault) ? button.dataset.on : button.dataset.off;
      if (button.textContent !== text) button.textContent = text;
    }
  }
  requestAnimationFrame(frame);
}

poll(() => "feed", 150, take, complain);
frame();
