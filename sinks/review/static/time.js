// Signal time as people write it.

// As m:ss or h:mm:ss, with a tenth of a second where there is one.
export function clock(seconds) {
  const tenths = Math.round(seconds * 10);
  const whole = Math.floor(tenths / 10);
  const two = (value) => String(value % 60).padStart(2, "0");
  const minutes = Math.floor(whole / 60);
  const head = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${two(minutes)}`;
  return `${head}:${two(whole)}${tenths % 10 ? `.${tenths % 10}` : ""}`;
}

export const range = ([start, end]) => `${clock(start)}–${clock(end)}`;

export function secondsIn(text) {
  if (!/^\d+(:[0-5]\d){0,2}(\.\d+)?$/.test(text.trim())) {
    throw new RangeError(`'${text}' is no time. Write it as 84, 1:24 or 1:01:24.`);
  }
  return text.split(":").reduce((sum, part) => 60 * sum + Number(part), 0);
}
