// The page of a run of drills. The server draws it, and has escaped all of the user's text.

import { byId, poll } from "./dom.js";

let shown;

function take(feed) {
  if (feed.html !== shown) byId("drills").innerHTML = shown = feed.html;
  return feed.running;
}

poll(() => "feed", 1000, take, (text) => { byId("headline").textContent = text; shown = ""; });
