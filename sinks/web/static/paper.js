// ECG paper, and how a trace is put on it.

const LOBES = 4;

// Small squares of `across` by `down` CSS pixels, five to a large one. The lines are counted from
// `before` pixels left of the box, and left out where they would be too close to tell apart.
export function rule(pen, { x, y, width, height }, across, down, before = 0) {
  const sharp = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
  for (const [squares, colour, closest] of [[1, "#fbe6e4", 2.5], [5, "#f0b5b0", 8]]) {
    const [dx, dy] = [squares * across, squares * down];
    pen.fillStyle = colour;
    for (let at = (dx - (before % dx)) % dx; dx >= closest && at < width; at += dx) {
      pen.fillRect(sharp(x + at), y, 1, height);
    }
    for (let at = 0; dy >= closest && at < height; at += dy) pen.fillRect(x, sharp(y + at), width, 1);
  }
}

// Every sample, or where several share a pixel, their lowest and highest.
export function sampled(trace, first, last, pixelsPerSample, add) {
  const pool = Math.max(Math.floor(1 / pixelsPerSample), 1);
  for (let start = Math.ceil(first / pool) * pool; start + pool <= last; start += pool) {
    let [low, high] = [start, start];
    for (let i = start + 1; i < start + pool; i++) {
      if (trace.at(i) < trace.at(low)) low = i;
      if (trace.at(i) > trace.at(high)) high = i;
    }
    add(Math.min(low, high), trace.at(Math.min(low, high)));
    if (low !== high) add(Math.max(low, high), trace.at(Math.max(low, high)));
  }
}

// The f-waves have some eight samples to a wave, so straight lines would make corners of them.
export function interpolated(trace, first, last, pixelsPerSample, add) {
  const sinc = (x) => (x ? Math.sin(Math.PI * x) / (Math.PI * x) : 1);
  for (let at = Math.ceil(first); at < last; at += 0.25) {
    let value = 0;
    for (let i = Math.floor(at) - LOBES + 1; i <= Math.floor(at) + LOBES; i++) {
      value += trace.at(i) * sinc(at - i) * sinc((at - i) / LOBES);
    }
    add(at, value);
  }
}
