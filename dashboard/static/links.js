// A row for each link: its name, its condition and its button, and under each pane what that sends on it.

import { SPAN_S, cleared, remember } from "./chart.js";

const DOWN = "rgb(255 84 73 / 35%)";
const LOST = "#ff5449";
const CAPACITY = "#eef2f6";
const HEADROOM = 1.15; // above the highest rate, so that the capacity of a full link is in view
const LONGEST_STEP_S = 1; // between points; after more, as when the streams restart, a gap is left

export class LinkList {
  // `onCut` gets a link's name and whether it is to be cut, and `onPick` a name that was clicked.
  constructor(list, template, colours, { onCut, onPick }) {
    Object.assign(this, { list, template, colours, onCut, onPick, rows: [] });
  }

  // Show the links as the server has them. The controls act on the one named `target`, if any.
  show(links, target) {
    if (String(links.map((link) => link.name)) !== String(this.rows.map((row) => row.name))) {
      this.rows = links.map((link) => this.makeRow(link.name, links.length));
      this.list.replaceChildren(...this.rows.map((row) => row.element));
    }
    links.forEach((link, index) => {
      const { element, name, cut, pick, lanes } = this.rows[index];
      const known = link.lanes.filter(Boolean);
      const condition = link.cut ? "cut" : known.at(-1)?.down ? "down" : known.length ? "up" : "idle";
      element.dataset.condition = condition;
      write(element.querySelector(".condition"), condition);
      write(cut, link.cut ? "Restore" : "Cut");
      cut.ariaLabel = `${cut.textContent} link ${name}`;
      pick.ariaPressed = name === target;
      link.lanes.forEach((figures, side) => write(lanes[side].text, inWords(figures)));
    });
  }

  // Add the links' figures at this time to their charts, which all have one scale.
  chart(seconds, links) {
    links.forEach((link, index) =>
      link.lanes.forEach((figures, side) => {
        const point = { seconds, kbps: 0, capacity_kbps: null, ...figures?.chart, down: link.cut || figures?.down };
        remember(this.rows[index].lanes[side].points, point);
      }),
    );
    const lanes = this.rows.flatMap((row) => row.lanes);
    const top = HEADROOM * Math.max(1, ...lanes.map((lane) => Math.max(...lane.points.map((point) => point.kbps))));
    for (const lane of lanes) draw(lane, top);
  }

  makeRow(name, count) {
    const element = this.template.content.firstElementChild.cloneNode(true);
    const [pick, cut] = element.querySelectorAll("button");
    element.ariaLabel = `Link ${name}`;
    pick.textContent = /^\d+$/.test(name) ? `link ${name}` : name;
    pick.title = "Make the controls act on this link alone";
    pick.disabled = count === 1;
    pick.onclick = () => this.onPick(name);
    cut.id = `cut-${name}`;
    cut.onclick = () => this.onCut(name, element.dataset.condition !== "cut");
    const lanes = [...element.querySelectorAll(".lane")].map((lane, side) => {
      const [canvas, text] = lane.children;
      canvas.ariaLabel = `The rate that the ${side ? "right" : "left"} scheme sent in the last ${SPAN_S} seconds`;
      return { canvas, text, colour: this.colours[side], points: [] };
    });
    return { name, element, pick, cut, lanes };
  }
}

// A click is lost if the text under it is replaced, so only new text is written.
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function inWords(figures) {
  if (!figures) return "not in use";
  const { kbps, capacity_kbps: capacity, share, round_trip_ms: roundTrip } = figures;
  const rate = `${Math.round(kbps)}${capacity === null ? "" : ` of ${Math.round(capacity)}`} kbit/s`;
  const trip = roundTrip === null ? "" : `, round trip ${Math.round(roundTrip)} ms`;
  return `${rate}\n${Math.round(100 * share)} % of bytes${trip}`;
}

function draw({ canvas, colour, points }, top) {
  const { pen, width, height } = cleared(canvas);
  const x = (seconds) => Math.round(width * (1 - (points.at(-1).seconds - seconds) / SPAN_S));
  const y = (kbps) => height * (1 - kbps / top);
  points.forEach(({ seconds, kbps, capacity_kbps: capacity, down }, index) => {
    const left = x(Math.max(points[index - 1]?.seconds ?? seconds, seconds - LONGEST_STEP_S));
    const fill = (style, from, size) => {
      pen.fillStyle = style;
      pen.fillRect(left, from, x(seconds) - left, size);
    };
    if (down) fill(DOWN, 0, height);
    fill(down ? LOST : colour, y(kbps), height);
    if (!down && capacity !== null) fill(CAPACITY, y(capacity) - 1, 1);
  });
}
