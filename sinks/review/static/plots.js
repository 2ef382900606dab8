// The overview, the close view and the spectrum. A trace is {start_s, fs, values}, with null for a gap.

import { INK, label, line, penOf } from "../static/canvas.js";
import { interpolated, rule, sampled } from "../static/paper.js";
import { Axis, PHASES_HEIGHT } from "./axis.js";

const HIDDEN = "hidden until you show the results";
export const LEGEND = {
  usable: ["usable", "#5aa86f"],
  gathering: ["gathering signal", "#d5dae0"],
  rhythm: ["not in AF", "#a58bcb"],
  fwaves: ["no clear f-waves", "#8a5a2b"],
  signal: ["poor or missing signal", "#d1374b"],
  excluded: ["excluded, or starting again after that", "#8d959e"],
  other: ["no rate, for another reason", "#3d6c88"],
  caution: ["caution", "#ffb95e"],
};
const SQUARE_S = 0.04;
const SQUARES_UV = [10, 20, 50, 100, 200, 500, 1000, 10_000];
const ROW = { beats: 16, ecg: 160, manyEcg: 80, fwave: 110, slow: 70 };

const stretchOf = ({ start_s, end_s }) => [start_s, end_s];
const known = (trace) => trace?.values.filter(Number.isFinite).sort((a, b) => a - b) ?? [];

function plot(pen, axis, trace, [low, high], top, height, colour, reader = sampled) {
  const samples = { at: (i) => trace.values[i] ?? NaN };
  const points = [];
  reader(samples, 0, trace.values.length, (axis.perSecond / trace.fs) * devicePixelRatio, (i, value) => {
    points.push([axis.x(trace.start_s + i / trace.fs), top + ((high - value) / (high - low)) * height]);
  });
  axis.within(pen, top, height, () => line(pen, points, colour));
}

function frequencyRow(pen, axis, trace, title, top, height, isRevealed) {
  const hz = known(trace);
  if (hz.length) {
    const low = Math.floor(2 * hz[0]) / 2;
    const high = Math.max(Math.ceil(2 * hz.at(-1)) / 2, low + 1);
    plot(pen, axis, trace, [low, high], top + 16, height - 20, INK.atria);
    label(pen, high.toFixed(1), axis.left - 4, top + 22, INK.muted, "right");
    label(pen, low.toFixed(1), axis.left - 4, top + height - 4, INK.muted, "right");
  }
  const lack = hz.length ? "" : `: ${isRevealed ? "not measured" : HIDDEN}`;
  label(pen, title + lack, axis.left + 5, top + 13, lack ? INK.muted : INK.atria);
}

export function drawOverview(canvas, overview, scene) {
  const rateHeight = scene.isRevealed ? 80 : 22;
  const bands = PHASES_HEIGHT + rateHeight;
  const height = bands + 60;
  const [pen, axis] = [penOf(canvas, height), new Axis(canvas, scene.whole)];
  frequencyRow(pen, axis, overview.rate, "Fibrillatory rate, Hz", PHASES_HEIGHT, rateHeight, scene.isRevealed);
  const band = (stretch, kind) => axis.shade(pen, stretch, bands, 18, LEGEND[kind][1]);
  const { start_s, fs, values } = overview.usable;
  values.forEach((share, i) => band([i - 0.5, i + 0.5].map((at) => start_s + at / fs), share > 0.5 ? "usable" : "other"));
  for (const each of overview.withheld) band(stretchOf(each), each.kind);
  for (const each of overview.cautions) axis.shade(pen, stretchOf(each), bands + 20, 6, LEGEND.caution[1]);
  for (const [time] of overview.events) axis.shade(pen, [time, time + 1e-3], bands + 28, 12, INK.ecg);
  label(pen, "signal", axis.left - 2, bands + 13, INK.muted, "right");
  label(pen, "events", axis.left - 2, bands + 38, INK.muted, "right");
  axis.frame(pen, height, scene);
  const [from, to] = scene.span.map((time) => axis.x(time));
  Object.assign(pen, { strokeStyle: INK.ecg, lineWidth: 2 });
  pen.strokeRect(from, PHASES_HEIGHT, Math.max(to - from, 2), height - 16 - PHASES_HEIGHT);
}

// On paper with the finest of the usual squares that holds all but the trace's extremes.
function paperRow(pen, axis, trace, title, top, height, colour, reader) {
  const uv = known(trace);
  const [low, high] = [0.002, 0.998].map((share) => uv[Math.floor(share * uv.length)] ?? 0);
  const down = 4;
  const square = SQUARES_UV.find((each) => (each * height) / down > 1.1 * (high - low)) ?? SQUARES_UV.at(-1);
  const box = { x: axis.left, y: top, width: axis.width, height };
  const across = axis.perSecond * SQUARE_S;
  rule(pen, box, across, down, axis.start * axis.perSecond);
  const [middle, reach] = [(low + high) / 2, (square * height) / down / 2];
  if (uv.length) plot(pen, axis, trace, [middle - reach, middle + reach], top, height, colour, reader);
  label(pen, uv.length ? title : `${title}: no signal`, axis.left + 5, top + 13, colour);
  const scale = `${(5 * square) / 1000} mV between heavy lines`;
  if (uv.length) label(pen, scale, axis.left + axis.width - 4, top + 13, INK.muted, "right");
}

export function drawClose(canvas, view, scene) {
  const ecgHeight = view.ecg.length > 3 ? ROW.manyEcg : ROW.ecg;
  const frequencyHeight = scene.isRevealed ? ROW.slow : 22;
  const ecgTop = PHASES_HEIGHT + ROW.beats;
  const height = ecgTop + view.ecg.length * (ecgHeight + 4) + ROW.fwave + frequencyHeight + ROW.slow + 16;
  const [pen, axis] = [penOf(canvas, height), new Axis(canvas, scene.span)];
  let top = ecgTop;
  for (const { name, trace } of view.ecg) {
    paperRow(pen, axis, trace, name, top, ecgHeight, INK.ecg, sampled);
    top += ecgHeight + 4;
  }
  const hasRoom = view.beats.length * 12 < axis.width;
  label(pen, "beats", axis.left - 4, ecgTop - 4, INK.muted, "right");
  axis.within(pen, PHASES_HEIGHT, ROW.beats, () => {
    for (const [t, mark] of view.beats) {
      const isDominant = mark === "N";
      const text = hasRoom || !isDominant ? mark : "·";
      label(pen, text, axis.x(t), ecgTop - 4, isDominant ? INK.muted : INK.fault, "center");
    }
  });
  const reader = axis.perSecond > view.fwave?.fs ? interpolated : sampled;
  paperRow(pen, axis, view.fwave, `f-waves in ${view.fwave_leads.join(", then ") || "no lead"}`, top, ROW.fwave, INK.atria, reader);
  top += ROW.fwave;
  frequencyRow(pen, axis, view.frequency, "f-wave frequency, Hz", top, frequencyHeight, scene.isRevealed);
  top += frequencyHeight;
  const breathing = known(view.breathing);
  for (const [trace, colour] of [[view.pacer, INK.stale], [view.breathing, INK.breath]]) {
    const values = known(trace);
    if (values.length) plot(pen, axis, trace, [values[0], values.at(-1) + 1e-9], top + 16, ROW.slow - 20, colour);
  }
  const title = (breathing.length ? "Breathing (up may be in or out)" : "Breathing: none here") + (known(view.pacer).length ? "; the pacer is grey" : "");
  label(pen, title, axis.left + 5, top + 13, INK.breath);
  axis.frame(pen, height, scene);
}

export function drawSpectrum(canvas, spectrum, rate) {
  const [height, floor] = [150, 132];
  const pen = penOf(canvas, height);
  if (!spectrum) return label(pen, "There are too few f-waves in view.", 0, 70, INK.muted);
  const { frequency_hz: hz, power_uv2_per_hz: power } = spectrum;
  const x = (at) => 8 + ((at - hz[0]) / (hz.at(-1) - hz[0])) * (canvas.clientWidth - 40);
  const peak = Math.max(...power);
  for (let at = Math.ceil(hz[0]); at <= hz.at(-1); at++) {
    line(pen, [[x(at), 18], [x(at), floor]], "#e1e5ea", 1);
    label(pen, at, x(at), height - 3, INK.muted, "center");
  }
  label(pen, "Hz", canvas.clientWidth, height - 3, INK.muted, "right");
  line(pen, hz.map((at, i) => [x(at), floor - (power[i] / peak) * (floor - 20)]), INK.atria, 1.6);
  if (!rate) return;
  line(pen, [[x(rate), 16], [x(rate), floor]], INK.fault, 1.2);
  label(pen, "reported", x(rate), 12, INK.fault, "center");
}
