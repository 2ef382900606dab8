// The time axis that a plot's rows share, what is laid over them, and the mouse on it.

import { INK, label, line } from "../static/canvas.js";
import { clock } from "./time.js";

export const PHASES_HEIGHT = 20;
const LEFT = 52;
const GRIP = 6; // CSS pixels
const TICK_STEPS_S = [0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];

export class Axis {
  constructor(canvas, [start, end]) {
    Object.assign(this, { start, end, left: LEFT, width: canvas.clientWidth - LEFT - 2 });
    this.perSecond = this.width / (end - start);
  }

  x(time) {
    return LEFT + (time - this.start) * this.perSecond;
  }

  time(x) {
    const time = Math.min(Math.max(this.start + (x - LEFT) / this.perSecond, this.start), this.end);
    return Math.round(time * 10) / 10;
  }

  // Draws within a row, and nowhere else.
  within(pen, top, height, draw) {
    pen.save();
    pen.beginPath();
    pen.rect(LEFT, top, this.width, height);
    pen.clip();
    draw();
    pen.restore();
  }

  shade(pen, [from, to], top, height, colour) {
    if (to <= this.start || from >= this.end) return;
    const [left, right] = [this.x(Math.max(from, this.start)), this.x(Math.min(to, this.end))];
    pen.fillStyle = colour;
    pen.fillRect(Math.floor(left), top, Math.max(Math.ceil(right) - Math.floor(left), 1), height);
  }

  // Only if they fit into the stretch.
  name(pen, [from, to], text, y, colour) {
    const [left, right] = [this.x(Math.max(from, this.start)), this.x(Math.min(to, this.end))];
    if (right - left > 7 * text.length + 6) label(pen, text, left + 5, y, colour);
  }

  // The phases along the top, the times along the bottom, and exclusions and the selection between.
  frame(pen, height, { phases, exclude, selection }) {
    const floor = height - 16;
    phases.forEach(({ name, start_s, end_s }, i) => {
      this.shade(pen, [start_s, end_s], 0, PHASES_HEIGHT - 2, i % 2 ? "#c5dcf3" : "#e1edf9");
      this.name(pen, [start_s, end_s], name, 13, INK.ecg);
      for (const edge of [start_s, end_s].filter((t) => t >= this.start && t <= this.end)) {
        line(pen, [[this.x(edge), 0], [this.x(edge), PHASES_HEIGHT - 2]], INK.atria, 3);
        line(pen, [[this.x(edge), 0], [this.x(edge), floor]], INK.atria, 0.5);
      }
    });
    for (const stretch of exclude) {
      this.shade(pen, stretch, PHASES_HEIGHT, floor - PHASES_HEIGHT, "#55606c55");
      this.name(pen, stretch, "excluded", floor - 5, INK.ecg);
    }
    if (selection) this.shade(pen, selection, PHASES_HEIGHT, floor - PHASES_HEIGHT, "#ffc40048");
    const step = TICK_STEPS_S.find((each) => each * this.perSecond > 65) ?? TICK_STEPS_S.at(-1);
    for (let time = Math.ceil(this.start / step) * step; time <= this.end; time += step) {
      const x = this.x(time);
      line(pen, [[x, floor], [x, floor + 4]], INK.muted, 1);
      label(pen, clock(time), x, height - 1, INK.muted, x > this.width + 25 ? "right" : "center");
    }
  }
}

// Tells `on` of a click, of a drag over a stretch, and of a drag of a phase's edge.
export function followMouse(canvas, spanOf, phasesOf, on) {
  let drag = null;
  const timeOf = (event) => new Axis(canvas, spanOf()).time(event.offsetX);
  const edgeAt = ({ offsetX, offsetY }) => {
    const axis = new Axis(canvas, spanOf());
    const edges = phasesOf().flatMap((phase, index) =>
      ["start_s", "end_s"].map((edge) => ({ index, edge, off: Math.abs(axis.x(phase[edge]) - offsetX) })),
    );
    const [nearest] = edges.sort((a, b) => a.off - b.off);
    return offsetY < PHASES_HEIGHT && nearest?.off < GRIP ? nearest : null;
  };
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    drag = { x: event.offsetX, time: timeOf(event), grip: edgeAt(event) };
  };
  canvas.onpointermove = (event) => {
    if (!drag) return void (canvas.style.cursor = edgeAt(event) ? "ew-resize" : "");
    drag.hasMoved ||= Math.abs(event.offsetX - drag.x) > 3;
    if (drag.hasMoved) on.select([drag.time, timeOf(event)].sort((a, b) => a - b));
  };
  canvas.onpointerup = (event) => {
    if (drag && !drag.hasMoved) on.click(drag.time);
    else if (drag?.grip) on.moveEdge(drag.grip.index, drag.grip.edge, Math.round(timeOf(event)));
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);
}
