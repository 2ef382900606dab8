// Every lead on the usual grid, then the analysed lead with its f-waves under it.

import { INK, label, line, penOf } from "./canvas.js";
import { interpolated, rule, sampled } from "./paper.js";

const MM = 3.6; // CSS pixels
const MARGIN_MM = 10; // for the calibration pulse
const FWAVE_GAIN = 4;
const TWO_COLUMNS_FROM = 760;
const FWAVE_LAG_S = 3.2;
const LETTER = 8;

// From the end, where a long name says which lead it is.
function fitted(name, width) {
  const letters = Math.floor(width / LETTER) - 18;
  return name.length > letters ? `…${name.slice(1 - letters)}` : name;
}

// `settings` has gain in mm/mV, speed in mm/s, and the name of the filter.
export function drawEcg(grid, canvas, signals, view, endTime, settings) {
  const width = canvas.clientWidth;
  const count = signals.leads.length;
  const columns = count > 3 && width >= TWO_COLUMNS_FROM ? 2 : 1;
  const rows = Math.ceil(count / columns);
  const rowMm = Math.max(settings.gain, 10) * (rows > 3 ? 2 : 3);
  const analysed = Math.max(view.leads.indexOf(view.lead), 0);
  const stripMm = Math.max(settings.gain, 10) * 2.5;
  const leadsHeight = count > 1 ? (5 + rows * rowMm) * MM : 0;
  const pairHeight = 2 * stripMm * MM;
  const height = leadsHeight + pairHeight;
  drawGrid(grid, width, height);
  const pen = penOf(canvas, height);
  const colour = (ink) => (view.isFlowing ? ink : INK.stale);

  const drawLead = (lead, strip, labelMm) => {
    const trace = signals.leads[lead][settings.filter];
    drawStrip(pen, { ...settings, ...strip }, trace, sampled, colour(INK.ecg), 1000);
    const name = fitted(view.leads[lead], strip.span);
    const fault = view.faults[view.leads[lead]];
    const [x, y] = [strip.x + (MARGIN_MM + 1) * MM, strip.y - labelMm * MM];
    label(pen, fault ? `${name}: ${fault}` : name, x, y, fault ? INK.fault : INK.ecg);
  };
  // On a phone the f-waves come first, where they are seen without scrolling.
  const isNarrow = width < TWO_COLUMNS_FROM;
  const span = columns > 1 ? Math.floor(width / 2 / (5 * MM)) * 5 * MM : width;
  for (let lead = 0; count > 1 && lead < count; lead++) {
    const mm = Math.round((5 + ((lead % rows) + 0.5) * rowMm) / 5) * 5;
    const [x, y] = [Math.floor(lead / rows) * span, isNarrow * pairHeight + mm * MM];
    drawLead(lead, { x, y, span, endTime }, rows > 3 ? 6 : 12);
  }

  // Where the paper is too short to hold the f-waves' lag, both strips wait for them.
  const waits = view.isRunning && width / (settings.speed * MM) < 2 * FWAVE_LAG_S;
  const top = isNarrow ? 0 : leadsHeight;
  const pair = { x: 0, span: width, endTime: endTime - waits * FWAVE_LAG_S };
  drawLead(analysed, { ...pair, y: top + 0.55 * stripMm * MM }, 0.55 * stripMm - 4);
  const y = top + 1.55 * stripMm * MM;
  const gain = settings.gain * FWAVE_GAIN;
  const strip = { ...pair, y, speed: settings.speed, gain };
  drawStrip(pen, strip, signals.traces.fwave_uv, interpolated, colour(INK.atria), 100);
  const what = view.in_af ? "f-waves" : "ECG less its beats";
  label(pen, `${what} in that lead`, (MARGIN_MM + 1) * MM, y - 7 * MM, INK.atria);
  const delay = waits ? "both are 3 s late" : "known 2–3 s later";
  label(pen, `${gain} mm/mV, pulse 0.1 mV; ${delay}`, width - 4, top + pairHeight - 5, INK.muted, "right");
}

function drawGrid(canvas, width, height) {
  const size = `${width}x${height}x${devicePixelRatio}`;
  if (canvas.dataset.size === size) return;
  canvas.dataset.size = size;
  const pen = penOf(canvas, height);
  rule(pen, { x: 0, y: 0, width, height }, MM, MM);
}

function drawStrip(pen, { x, y, span, endTime, gain, speed }, trace, reader, colour, pulseUv) {
  const perUv = (gain * MM) / 1000;
  const high = y - pulseUv * perUv;
  const pulse = [[1, y], [2.5, y], [2.5, high], [7.5, high], [7.5, y], [9, y]];
  line(pen, pulse.map(([mm, level]) => [x + mm * MM, level]), INK.muted, 1);
  const perSample = (speed * MM) / trace.fs;
  const last = endTime * trace.fs;
  const first = last - (span - MARGIN_MM * MM) / perSample;
  const points = [];
  reader(trace, first, last, perSample * devicePixelRatio, (index, uv) => {
    points.push([x + span - (last - index) * perSample, y - uv * perUv]);
  });
  line(pen, points, colour);
}
