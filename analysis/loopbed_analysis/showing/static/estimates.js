// A small chart for each measure: its estimate and interval closing in on the prediction.

import { html, svg } from "./dom.js";

const percent = (share) => `${share > 0 ? "+" : ""}${Number((100 * share).toPrecision(2))}%`;

function chart(name, predicted, progress, tolerance) {
  const steps = progress.filter((step) => step[name]?.every((value) => value !== null))
    .map((step) => [step.cycles, ...step[name].map((value) => value / predicted - 1)]);
  if (!steps.length || !predicted) return html("p", {}, `${name}: no estimate yet`);
  const [cycles, off, low, high] = steps.at(-1);
  const reach = Math.max(1.6 * tolerance, 1.2 * Math.abs(low), 1.2 * Math.abs(high));
  const x = (count) => 48 + (340 * count) / cycles;
  const y = (share) => 42 - 36 * Math.max(-1, Math.min(1, share / reach));
  const edge = (column) => steps.map((step) => [x(step[0]), y(step[column])]);
  const levels = tolerance > reach / 3 ? [-tolerance, 0, tolerance] : [-reach * 0.8, 0, reach * 0.8];
  return html("figure", { "data-measure": name },
    html("figcaption", {}, html("b", {}, name), ` is ${percent(Number(off.toFixed(5)))} off the prediction`),
    svg("svg", { viewBox: "0 0 400 98", role: "img", "aria-label": `${name} against cycles` },
      svg("rect", { x: 48, width: 340, y: y(tolerance), height: y(-tolerance) - y(tolerance), fill: "#e7f0e9" }),
      svg("path", { d: "M48 42 H388", stroke: "#1c2430", "stroke-dasharray": "4 3" }),
      svg("polygon", { points: [...edge(2), ...edge(3).reverse()], fill: "#0072b240", stroke: "#0072b280" }),
      svg("polyline", { points: edge(1), fill: "none", stroke: "#0072b2", "stroke-width": 2 }),
      svg("circle", { cx: x(cycles), cy: y(off), r: 3, fill: "#0072b2" }),
      ...levels.map((level) => svg("text", { x: 44, y: y(level) + 4, "text-anchor": "end" }, percent(level))),
      svg("text", { x: 48, y: 93 }, "0"),
      svg("text", { x: 388, y: 93, "text-anchor": "end" }, `${cycles.toLocaleString("en")} cycles`)));
}

export function estimates({ predicted, progress, tolerance, expectations }) {
  const charts = Object.entries(predicted).map(([name, value]) => chart(name, value, progress, tolerance));
  const key = "The dashed line is the prediction, the flat band the tolerance, and the funnel the 95% interval.";
  const checks = expectations.map(({ ok, text }) =>
    html("p", {}, html("b", { class: ok ? "agrees" : "differs" }, ok ? "held " : "unmet "), text));
  return [...charts, ...(charts.length ? [html("small", {}, key)] : []), ...checks];
}
