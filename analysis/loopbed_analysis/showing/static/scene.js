// Draws the nodes, links and messages of a trace as they were at one instant.

import { svg } from "./dom.js";

export class Scene {
  constructor(element, sample) {
    this.sample = sample;
    const count = sample.nodes;
    this.radius = Math.min(46, 400 / count);
    this.spots = Array.from({ length: count + 1 }, (_, node) => {
      const angle = (2 * Math.PI * (node - 1)) / count, ring = 196 - this.radius;
      return [200 + ring * Math.sin(angle), 200 - ring * Math.cos(angle)];
    });
    const head = svg("marker", { id: "head", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" },
      svg("path", { d: "M0 0 L8 4 L0 8 z", fill: "#7b8794" }));
    this.links = sample.links.map(([a, b]) => {
      const d = "M" + Array.from({ length: 9 }, (_, step) => this.along(a, b, step / 8)).join(" L");
      const [x, y] = this.along(a, b, 0.5);
      return svg("g", { class: "link", "data-link": [a, b].sort((p, q) => p - q) },
        svg("path", { d, "marker-end": "url(#head)" }), svg("path", { d, class: "reach" }), svg("text", { x, y }));
    });
    this.nodes = this.spots.slice(1).map(([x, y], index) => {
      const r = this.radius, roomy = r > 38;
      const texts = [0, 1, 2].map((line) => svg("text", { y: (roomy ? 15 : 9) * (line - 0.8), style: `font-size:${roomy ? 12 : Math.max(r / 3.6, 5)}px` }));
      texts[0].textContent = roomy ? `node ${index + 1}` : index + 1;
      return svg("g", { transform: `translate(${x} ${y})`, "data-node": index + 1 },
        svg("rect", { x: -r, y: -r, width: 2 * r, height: 2 * r }), ...texts, svg("title"));
    });
    this.messages = svg("g");
    element.replaceChildren(svg("defs", {}, head), ...this.links, ...this.nodes, this.messages);
  }

  // A point on the link from a to b, which bends to its left so that the way back lies apart.
  along(a, b, share) {
    const [[x, y], [u, v]] = [this.spots[a], this.spots[b]];
    const length = Math.hypot(u - x, v - y), gap = Math.min((this.radius + 3) / length, 0.45);
    const t = gap + share * (1 - 2 * gap), bend = (this.radius * 1.5 * t * (1 - t)) / length;
    return [x + t * (u - x) + bend * (v - y), y + t * (v - y) - bend * (u - x)];
  }

  // Returns the faults that hold at this time.
  show(events, time) {
    const { initial, tones, delay } = this.sample;
    const states = this.nodes.map(() => [initial]), faults = new Set(), moving = [];
    const undoes = { heal: "cut", rejoin: "isolate", restart: "crash", resume: "pause", free: "busy" };
    // A message that is held back crosses its link slowly, and one that is lost gets only part way.
    const share = (event) => (time - event.at) / (delay + (event.held ?? 0));
    for (const event of events) {
      if (event.at > time) break;
      if (event.event === "state" && event.state in tones) states[event.node - 1][event.track ?? 0] = event.state;
      if (event.event === "send" && share(event) < (event.lost ? 0.6 : 1)) moving.push(event);
      if (event.event === "action" && event.action in undoes) faults.delete(`${undoes[event.action]} ${event.nodes}`);
      else if (event.event === "action") faults.add(`${event.action} ${event.nodes}`);
    }
    const lost = (a, b) => faults.has(`cut ${[a, b].sort((p, q) => p - q)}`) ||
      ["isolate", "crash", "pause"].some((fault) => faults.has(`${fault} ${a}`) || faults.has(`${fault} ${b}`));
    this.links.forEach((link, index) => {
      link.classList.toggle("cut", lost(...this.sample.links[index]));
      link.lastChild.textContent = faults.has(`cut ${link.dataset.link}`) ? "✕" : "";
    });
    this.nodes.forEach((node, index) => {
      const [state = "", beside] = states[index], [shape, , first, second, tip] = node.children;
      const extra = beside ?? ["isolate", "busy"].find((fault) => faults.has(`${fault} ${index + 1}`)) ?? "";
      if (node.dataset.state === state && node.dataset.extra === extra) return;
      Object.assign(node.dataset, { state, extra });
      node.setAttribute("class", `node ${tones[state] ?? ""}`);
      shape.setAttribute("rx", tones[state] === "down" ? this.radius / 3 : this.radius);
      first.textContent = this.radius > 12 ? state : "";
      second.textContent = this.radius > 12 ? extra.replace("isolate", "isolated") : "";
      tip.textContent = `node ${index + 1}: ${state}`;
    });
    this.messages.replaceChildren(...moving.filter((event) => !lost(event.node, event.hop)).map((event) =>
      svg("g", { class: "message", transform: `translate(${this.along(event.node, event.hop, share(event))})` },
        svg("rect", { x: -26, y: -9, width: 52, height: 18, rx: 9 }),
        svg("text", {}, event.lost && share(event) > 0.3 ? "lost" : event.to === event.origin ? "refusal" : event.kind))));
    return faults;
  }
}
