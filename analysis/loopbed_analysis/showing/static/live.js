// The page of one run: follows it while it lasts, and plays its trace.

import { byId, duration, html, poll } from "./dom.js";
import { estimates } from "./estimates.js";
import { Scene } from "./scene.js";

const HOP = 0.9; // seconds of play
const [play, scrub, chooser] = ["play", "scrub", "point"].map(byId);
let scene, events = [], marks = [[0, 0]], shown, chosen = "", position = 0, playing = true, running = true;

// Pairs of play time and emulated time. A hop plays at one pace, and long waits are cut short.
function timetable(delay) {
  const arrivals = events.filter((event) => event.event === "send").map((event) => event.at + delay);
  const times = [...new Set([...events.map((event) => event.at), ...arrivals])].sort((a, b) => a - b);
  const table = [[0, 0]];
  for (const time of times) {
    const [played, before] = table.at(-1);
    if (time > before) table.push([played + HOP * (delay ? Math.min((time - before) / delay, 1.3) : 0.5), time]);
  }
  return table;
}

function emulatedTime() {
  const next = marks.findIndex(([played]) => played > position);
  if (next < 1) return marks.at(-1)[1];
  const [[a, from], [b, to]] = marks.slice(next - 1);
  return from + ((to - from) * (position - a)) / (b - a);
}

function setPlaying(value) {
  playing = value;
  play.textContent = playing ? "Pause" : "Play";
}

function take(feed) {
  if (chosen && feed.point !== Number(chosen)) return true;
  running = feed.running;
  byId("headline").textContent = feed.headline;
  byId("headline").className = `headline ${feed.verdict}`;
  if (!chooser.length) chooser.append(...feed.labels.map((label, value) => html("option", { value }, label)));
  byId("chooser").hidden = feed.labels.length < 2;
  chooser.value = feed.point;
  byId("estimates").replaceChildren(...estimates(feed));
  const [sample, ...rest] = feed.trace;
  if (shown !== feed.point || !scene) {
    [shown, position] = [feed.point, 0];
    byId("scene").replaceChildren();
    scene = sample && new Scene(byId("scene"), sample);
  }
  events = rest.sort((a, b) => a.at - b.at);
  marks = timetable(sample?.delay);
  scrub.max = marks.at(-1)[0];
  byId("sample").textContent = !sample ? "This point has no events yet."
    : "One replication of the run, with long waits cut short. A square node is down." +
      (sample.biased ? " Its failures are biased, so they are far from typical." : "");
  return running;
}

function follow() {
  poll(() => `feed?point=${chosen}`, 1000, take, (text) => { byId("headline").textContent = text; });
}

let last = performance.now();
function frame(now) {
  if (playing && scene) {
    position = Math.min(position + Math.min(Math.max(now - last, 0), 100) / 1000, marks.at(-1)[0]);
    scrub.value = position;
    if (position === marks.at(-1)[0] && !running) setPlaying(false);
  }
  last = now;
  scene?.show(events, emulatedTime());
  byId("clock").textContent = scene ? `at ${duration(emulatedTime())}` : "";
  requestAnimationFrame(frame);
}

play.onclick = () => {
  if (!playing && !running && position >= marks.at(-1)[0] - 1e-6) position = 0;
  setPlaying(!playing);
};
scrub.oninput = () => {
  setPlaying(false);
  position = Number(scrub.value) + 1e-9;
};
chooser.onchange = () => {
  chosen = chooser.value;
  setPlaying(true);
  if (!running) follow();
};
follow();
requestAnimationFrame(frame);
