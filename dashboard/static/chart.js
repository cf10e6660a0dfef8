// A strip chart of the last few seconds, whose legend holds the newest values.

export const SPAN_S = 20;

// Add a point to a chart's, and drop those that have left it.
export function remember(points, point) {
  points.push(point);
  while (points[0].seconds < point.seconds - SPAN_S || points.length > 2000) points.shift();
}

// Clear a canvas, and return a pen that draws on it in CSS pixels, with its size in those.
export function cleared(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}

export class Chart {
  constructor(figure, colours, { low = 0, high, digits = 0 }) {
    Object.assign(this, { colours, low, high, digits, points: [], names: [] });
    this.canvas = figure.querySelector("canvas");
    this.legend = colours.map((colour) => {
      const item = figure.querySelector("figcaption").appendChild(document.createElement("span"));
      item.style.color = colour;
      return item;
    });
  }

  add(seconds, values) {
    remember(this.points, { seconds, values });
  }

  draw() {
    const newest = this.points.at(-1);
    if (!newest) return;
    const { pen, width, height } = cleared(this.canvas);

    // The top grows by whole halves of the usual range, so the grid keeps round numbers.
    const half = (this.high - this.low) / 2;
    const peak = Math.max(this.high, ...this.points.flatMap((point) => point.values));
    const range = Math.ceil((peak - this.low) / half) * half;
    const x = (seconds) => width - ((newest.seconds - seconds) / SPAN_S) * (width - 36);
    const y = (value) => height - 8 - (Math.max(value - this.low, 0) / range) * (height - 18);

    pen.font = "12px system-ui";
    pen.textAlign = "right";
    for (const value of [this.low, this.low + range / 2, this.low + range]) {
      pen.fillStyle = "#a3adb8";
      pen.fillText(String(value), 31, y(value) + 4);
      pen.fillStyle = "#323c49";
      pen.fillRect(36, y(value), width, 1);
    }
    this.colours.forEach((colour, series) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: 1.6, lineJoin: "round" });
      pen.beginPath();
      let broken = true; // null leaves a gap
      for (const { seconds, values } of this.points) {
        if (values[series] !== null) pen[broken ? "moveTo" : "lineTo"](x(seconds), y(values[series]));
        broken = values[series] === null;
      }
      pen.stroke();
      this.legend[series].textContent = broken ? "" : `${this.names[series]}: ${newest.values[series].toFixed(this.digits)}`;
    });
  }
}
