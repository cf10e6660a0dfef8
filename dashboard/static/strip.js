// The packets of the last three seconds: a column for each frame, a cell for each packet.

const OUTCOMES = {
  d: ["delivered", "#4a5665"],
  x: ["lost", "#ff5449"],
  f: ["repaired by FEC", "#d2a8ff"],
  r: ["resent in time", "#7ee787"],
  l: ["late", "#ffd23f"],
};
const FEWEST_ROWS = 4;

export function fillLegend(legend) {
  for (const [name, colour] of Object.values(OUTCOMES)) {
    const item = legend.appendChild(document.createElement("span"));
    item.textContent = name;
    item.style.setProperty("--colour", colour);
  }
}

export function drawStrip(canvas, frames) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
  [canvas.width, canvas.height] = [width, height];
  const pen = canvas.getContext("2d");
  // Most frames get whole cells; a key frame's are squeezed to fit.
  const sizes = frames.map((packets) => packets.length).sort((a, b) => a - b);
  const rows = Math.max(FEWEST_ROWS, sizes[Math.floor(sizes.length * 0.75)] + 1);
  const across = width / frames.length;
  const totals = {};
  frames.forEach((packets, column) => {
    const down = height / Math.max(rows, packets.length);
    const [left, right] = [column, column + 1].map((edge) => Math.round(edge * across));
    [...packets].forEach((outcome, row) => {
      totals[outcome] = (totals[outcome] ?? 0) + 1;
      pen.fillStyle = OUTCOMES[outcome][1];
      pen.fillRect(left, Math.round(height - (row + 1) * down), right - left - (across > 3), down > 3 ? down - 1 : Math.ceil(down));
    });
  });
  canvas.ariaLabel = `Packets: ${Object.entries(OUTCOMES).map(([outcome, [name]]) => `${totals[outcome] ?? 0} ${name}`).join(", ")}`;
}
