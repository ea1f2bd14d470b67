// Elements are built from names and text, never from markup, so a run's text stays text.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (name, attributes = {}, ...children) =>
  fill(document.createElement(name), attributes, children);

export const svg = (name, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

const UNITS = [["y", 31557600], ["d", 86400], ["h", 3600], ["min", 60], ["s", 1], ["ms", 0.001]];

export function duration(seconds) {
  const index = UNITS.findIndex(([, size]) => seconds >= size);
  if (index < 0) return "0 s";
  const [[name, size], smaller] = UNITS.slice(index);
  const rest = smaller && Math.floor((seconds % size) / smaller[1] + 1e-6);
  return `${Math.floor(seconds / size)} ${name}` + (rest ? ` ${rest} ${smaller[0]}` : "");
}

// Calls `use` with what the address gives, again and again, while it returns true.
export async function poll(address, pause, use, onTrouble) {
  for (;;) {
    try {
      const response = await fetch(address());
      if (!response.ok) throw new Error(await response.text());
      if (!use(await response.json())) return;
    } catch (error) {
      onTrouble(`The server cannot be read: ${error.message}`);
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
