import { Chart } from "./chart.js";
import { LinkList } from "./links.js";
import { offerCamera, offerClip } from "./sources.js";
import { drawStrip, fillLegend } from "./strip.js";

const $ = (id) => document.getElementById(id);
const LANES = ["#f0a04b", "#5cc8ff"];
const PRIORITIES = ["#7ee787", "#d2a8ff", "#ff8a80"];
const REPAIRS = ["#d2a8ff", "#7ee787", "#ffd23f"];
const LINK = ["#eef2f6", "#7ee787"];
const RATE_WINDOW_S = 2;
const REPAIR_WINDOW_S = 1;
const NO_LIMIT = Number($("rate").max);

const charts = {
  psnr: new Chart($("chart-psnr"), LANES, { low: 15, high: 55, digits: 1 }),
  loss: new Chart($("chart-loss"), LANES, { high: 20, digits: 1 }),
  repairs: new Chart($("chart-repairs"), REPAIRS, { high: 20 }),
  rate: new Chart($("chart-rate"), [...LANES, ...LINK], { high: 1000 }),
  queue: new Chart($("chart-queue"), LANES, { high: 100 }),
  delay: new Chart($("chart-delay"), [LANES[1], LINK[0]], { high: 200 }),
  depth: new Chart($("chart-depth"), PRIORITIES, { high: 8 }),
  drops: new Chart($("chart-drops"), PRIORITIES, { high: 8 }),
};
charts.repairs.names = ["by FEC", "resent in time", "late"];
charts.delay.names = ["median", "95th percentile"];
charts.depth.names = charts.drops.names = ["priority 1", "priority 2", "priority 3"];

let state = await (await fetch("/api/state")).json();
const FOR_SEVERAL_LINKS = state.for_several_links;
let counts = []; // the routers' recent totals
const repairs = [[], []]; // each side's
let shown = null; // the newest pictures
let marks = [null, null];
let unanswered = 0;
let target = null; // the link that the controls act on; null for all

const linkList = new LinkList($("link-rows"), $("link"), LANES, {
  onCut: (name, cut) => post(`actions/${cut ? "cut" : "mend"}-${name}`),
  onPick: (name) => aimAt(name === target ? null : name),
});

// Controls

const READINGS = {
  loss: (value) => `${Math.round(value * 100)} %`,
  burst: (value) => `${value} packets`,
  outage: (value) => `${value} ms`,
  rate: (value) => (value === null ? "no limit" : `${value} kbit/s`),
  delay: (value) => `${value} ms`,
  playout: (value) => `${value} ms`,
};
const UNLIKE = "differs"; // between the links that a control acts on
const TRACED = "from a trace";
const inputs = [...document.querySelectorAll("[data-key]")];

function valueOf(input) {
  if (input.type !== "range") return input.value;
  return input.id === "rate" && Number(input.value) === NO_LIMIT ? null : Number(input.value);
}

function showReading(input, value) {
  const output = input.parentElement.querySelector("output");
  if (!output) return;
  output.textContent = typeof value === "string" ? value : READINGS[input.id](value);
  input.setAttribute("aria-valuetext", output.textContent);
}

function aimAt(name) {
  target = name;
  showControls();
}

const onTarget = (path) => (target ? `${path}?link=${target}` : path);

// Offer the links to the controls, and return those that they act on.
function showTargets() {
  const names = state.links.map((link) => link.name);
  if (names.length === 1 || !names.includes(target)) target = null;
  $("aim").hidden = names.length === 1;
  $("target").replaceChildren(new Option("all links", ""), ...names.map((name) => new Option(`link ${name}`, name)));
  $("target").value = target ?? "";
  linkList.show(state.links, target);
  return state.links.filter((link) => !target || link.name === target);
}

function showControls() {
  const { controls } = state;
  const aimed = showTargets();
  const usual = { loss: 0, burst: 4, outage: 50, rate: null };
  for (const input of inputs) {
    const values = aimed.map((link) => ({ ...controls, ...link.controls })[input.dataset.key] ?? usual[input.id]);
    const value = values.every((each) => each === values[0]) ? values[0] : UNLIKE;
    if (input.options) showChoice(input, String(value));
    else input.value = values[0] ?? NO_LIMIT;
    showReading(input, value);
  }
  if (aimed.some((link) => link.traced_rate)) showReading($("rate"), aimed.every((link) => link.traced_rate) ? TRACED : UNLIKE);
  const hasModel = (model) => aimed.some((link) => link.controls["channel.model"] === model);
  $("burst").disabled = !hasModel("gilbert");
  $("outage").disabled = !hasModel("outage");
  $("pause").ariaPressed = state.paused;
  $("source").textContent = state.source;
  for (const button of $("networks").querySelectorAll("button")) button.ariaPressed = aimed.every((link) => link.network === button.value);
  for (const name of ["psnr", "loss", "rate", "queue"]) charts[name].names = [controls.beside, controls.scheme, "capacity", "target"];
}

// A value that is not on offer is listed only while it holds. Schedulers need several links.
function showChoice(select, value) {
  select.querySelector(":disabled")?.remove();
  if (![...select.options].some((option) => option.value === value)) {
    select.add(Object.assign(new Option(value), { disabled: true }));
  }
  for (const option of select.options) {
    option.hidden = state.links.length === 1 && FOR_SEVERAL_LINKS.includes(option.value) && option.value !== value;
  }
  select.value = value;
}

const complain = (text) => ($("error").textContent = text);

async function post(path, values) {
  unanswered += 1;
  try {
    const body = values instanceof Blob ? values : JSON.stringify(values);
    const response = await fetch(`/api/${path}`, { method: "POST", body });
    const answer = await response.json();
    complain(answer.error ?? "");
    if (response.ok) takeState(answer);
  } catch {
    complain("The demo does not answer.");
  }
  unanswered -= 1;
  if (!unanswered) showControls();
}

for (const [value, textContent] of Object.entries(state.networks)) {
  const onclick = () => post(onTarget(`networks/${value}`));
  $("networks").append(Object.assign(document.createElement("button"), { value, textContent, onclick }));
}
fillLegend($("legend"));
$("limit").textContent = state.max_clip_bytes / 1e6;
offerCamera($("camera"), complain);
offerClip($("choose"), $("file"), state.max_clip_bytes, post, complain);
for (const id of ["beside", "scheme"]) $(id).append(...state.schemes.map((name) => new Option(name, name)));
$("model").append(...state.models.map((name) => new Option(name)));
for (let count = 1; count <= state.max_links; count++) $("paths").add(new Option(count));
showControls();
for (const input of inputs) {
  input.addEventListener("input", () => showReading(input, valueOf(input)));
  input.addEventListener("change", () => {
    const link = input.dataset.key in state.links[0].controls ? target : null;
    post("controls", { [input.dataset.key]: valueOf(input), link });
  });
}
$("target").onchange = () => aimAt($("target").value || null);
$("drop").onclick = () => post(onTarget("actions/burst"));
$("step").onclick = () => post("actions/step");
$("pause").onclick = () => post(`actions/${state.paused ? "resume" : "pause"}`);
$("inspect").onchange = drawPictures;

// Pictures

async function takePictures(buffer) {
  let at = 4 + new DataView(buffer).getUint32(0);
  const header = JSON.parse(new TextDecoder().decode(buffer.slice(4, at)));
  const images = await Promise.all(
    header.sizes.map((size) => size && createImageBitmap(new Blob([buffer.slice(at, (at += size))]))),
  );
  shown?.images.slice(0, 3).forEach((image) => image.close());
  images.slice(3).reverse().forEach((image, side) => {
    if (!image) return;
    marks[side]?.close();
    marks[side] = image;
  });
  shown = { ...header, images };
  drawPictures();
  const now = state.routers.at;
  if (!now) return;
  charts.psnr.add(now, header.lanes.map((lane) => lane.psnr));
  const [, lately] = header.lanes.map((lane, side) => takeRepairs(now, lane.repairs, side));
  charts.repairs.add(now, lately.map((count) => count / REPAIR_WINDOW_S));
}

function takeRepairs(at, totals, side) {
  const recent = (each) => each.at > at - REPAIR_WINDOW_S && each.totals.every((n, i) => n <= totals[i]);
  repairs[side] = [...repairs[side].filter(recent), { at, totals }];
  const lately = totals.map((total, index) => total - repairs[side][0].totals[index]);
  $(`resent-${side}`).textContent = lately[1] ? `↻ ${lately[1]} resent` : "";
  return lately;
}

function drawPictures() {
  if (!shown) return;
  $("frame").textContent = shown.frame;
  shown.images.slice(0, 3).forEach((image, index) => {
    const canvas = $(`picture-${index}`);
    if (canvas.width !== image.width || canvas.height !== image.height) {
      [canvas.width, canvas.height] = [image.width, image.height];
    }
    const pen = canvas.getContext("2d");
    pen.drawImage(image, 0, 0);
    const lane = shown.lanes[index - 1];
    if (!lane) return;
    const score = $(`score-${index - 1}`);
    score.textContent = `${lane.intact ? "" : "damaged · "}${lane.psnr.toFixed(1)} dB`;
    score.className = lane.intact ? "" : "damaged";
    drawStrip($(`strip-${index - 1}`), lane.strip);
    if (!$("inspect").checked) return;
    pen.fillStyle = "rgb(255 40 40 / 45%)";
    const columns = shown.grid[1];
    for (const block of lane.lost) pen.fillRect((block % columns) * 16, Math.floor(block / columns) * 16, 16, 16);
    const mark = marks[index - 1];
    if (mark) {
      const [width, height] = [image.width * 0.4, image.height * 0.4];
      pen.drawImage(mark, image.width - width, image.height - height, width, height);
      pen.strokeStyle = "#fff";
      pen.strokeRect(image.width - width, image.height - height, width, height);
    }
  });
}

// Figures

function takeState(news) {
  const ofLink = (link) => [link.name, link.controls, link.network, link.traced_rate];
  const settings = (each) => JSON.stringify([each.controls, each.links.map(ofLink), each.paused, each.source]);
  const changed = settings(news) !== settings(state);
  if (news.take !== state.take) [counts, marks] = [[], [null, null]];
  state = news;
  if (changed && !unanswered) showControls();
  linkList.show(state.links, target);
  const usual = "The same clip, links and wire rate, through three processes over UDP.";
  const status = state.slow ? "This computer cannot keep up, so time runs slower." : state.note || usual;
  if (shown && $("status").textContent !== status) $("status").textContent = status;

  const { at, lanes } = state.routers;
  if (!lanes || at === counts.at(-1)?.at) return;
  linkList.chart(at, state.links);
  counts = [...counts.filter((each) => each.at > at - RATE_WINDOW_S), state.routers];
  const seconds = at - counts[0].at;
  if (seconds < 0.5) return;
  const gained = (lane, pick) => pick(lanes[lane]) - pick(counts[0].lanes[lane]);
  const total = (byPriority = {}) => Object.values(byPriority).reduce((a, b) => a + b, 0);
  const lost = (lane) => gained(lane, (each) => total(each.dropped.loss) + total(each.dropped.queue));
  const overflowed = (priority) => gained(1, (each) => each.dropped.queue?.[priority] ?? 0);
  charts.loss.add(at, [0, 1].map((lane) => (100 * lost(lane)) / (gained(lane, (each) => each.at_risk + total(each.dropped.queue)) || 1)));
  const rates = [0, 1].map((lane) => gained(lane, (each) => each.wire_bytes) / 125 / seconds);
  const { capacity_kbps: capacity, target_kbps: wanted, use } = state.link;
  charts.rate.add(at, [...rates, capacity, wanted]);
  $("use").textContent = use === null ? "" : `link capacity used: ${Math.round(100 * use)} %`;
  charts.queue.add(at, lanes.map((lane) => lane.queue_ms));
  charts.delay.add(at, state.link.delay_ms ?? [null, null]);
  charts.depth.add(at, [1, 2, 3].map((priority) => lanes[1].depths[priority] ?? 0));
  charts.drops.add(at, [1, 2, 3].map((priority) => overflowed(priority) / seconds));
  Object.values(charts).forEach((chart) => chart.draw());
}

// The server sends news only when asked, so a slow page skips pictures and holds nothing up.
const socket = new WebSocket(`${location.origin.replace("http", "ws")}/live`);
socket.binaryType = "arraybuffer";
let drawing = Promise.resolve();
socket.onopen = () => socket.send("");
socket.onclose = () => ($("status").textContent = "The demo has ended.");
socket.onmessage = async ({ data }) => {
  if (typeof data !== "string") {
    drawing = takePictures(data);
    return;
  }
  await drawing;
  takeState(JSON.parse(data));
  requestAnimationFrame(() => socket.readyState === WebSocket.OPEN && socket.send(""));
};
