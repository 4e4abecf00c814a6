// Numbers, times and states as a person reads them. All of it is plain text.

const REASONS = {
  too_few_readings: "too few readings",
  unlike_training: "the readings are unlike the training data",
  sensor_excluded: "a sensor is left out",
  out_of_order: "the frame's time is out of order",
  input_out_of_range: "an input is far outside its training range",
};
const UNITS = [[365 * 86400, "y"], [86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"]];
const LAG_SECONDS = 60; // by which a frame may be dated before now, and still count as live

export const brief = (value, digits = 4) => (Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "none");

// With the decimals that tell `step` apart, so that a changing value keeps its width.
export function fixed(value, step) {
  if (!Number.isFinite(value)) return "none";
  const decimals = -Math.floor(Math.log10(step));
  if (!(decimals <= 7 && Math.abs(value) < 1e9)) return brief(value);
  return value.toFixed(Math.max(decimals, 0)).replace(/^-(?=[0.]*$)/, "");
}

export function lasting(seconds) {
  const [size, name] = UNITS.find(([size]) => seconds >= size) ?? UNITS.at(-1);
  const count = seconds / size;
  return `${count < 10 ? brief(count, 2) : Math.round(count)} ${name}`;
}

// As ISO 8601 in the viewer's zone, with milliseconds.
export function local(seconds) {
  const moment = new Date(Math.round(1000 * seconds));
  return new Date(moment - 60000 * moment.getTimezoneOffset()).toISOString().slice(0, -1);
}

export const dated = (seconds, fine = false) => local(seconds).replace("T", " ").slice(0, fine ? 23 : 19);

export const reasons = (frame) => frame.flags.map((flag) => REASONS[flag] ?? flag).join("; ");

// Of the newest frame: a mood, a sentence, and the same in a word or two.
export function verdict(frame) {
  if (frame.problem) return ["bad", `The stream is stuck: ${frame.problem}`, "Stuck"];
  if (frame.time === undefined) return ["", "Waiting for the first frame", "Waiting"];
  const why = reasons(frame);
  if (frame.stopped && frame.followed) return ["bad", `The stream has stopped: no frame for ${lasting(frame.silence)}`, "Stopped"];
  if (!frame.trusted) return ["bad", `Do not trust this estimate: ${why}`, "Not trusted"];
  if (frame.stopped) return ["", `Not live: the store ends at ${dated(frame.time)}${why && `, when ${why}`}`, "Not live"];
  const lag = frame.now - frame.silence - frame.time;
  if (Math.abs(lag) > LAG_SECONDS + 3 * frame.interval + frame.patience) {
    const when = `dated ${lasting(Math.abs(lag))} ${lag > 0 ? "ago" : "ahead"}`;
    return ["doubt", `Frames arrive, but they are ${when}${why && `, and ${why}`}`, lag > 0 ? "Behind" : "Clock ahead"];
  }
  return why ? ["doubt", `Live, but ${why}`, "Live, with a doubt"] : ["good", "Live", "Live"];
}

// Nothing is known of a stream that has stopped, so none of its alarms is clear.
export function alarmStates(frame) {
  const blind = frame.problem || (frame.stopped && frame.followed);
  return (frame.alarms ?? []).map((alarm) => (blind && alarm.active === false ? { ...alarm, active: null } : alarm));
}

export const alarmWord = (active) => (active === "removed" ? active : active ? "raised" : active === false ? "clear" : "unknown");

export const named = (stream, asset) => [stream, asset].filter(Boolean).join(" / ");
