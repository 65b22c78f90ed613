// Numbers as the templates' filters write them (planning/templatetags/bao.py).

const NO_BREAK = "\u00a0";

export const formatAngles = (angles) => angles.map((a) => `${Number(a.toFixed(1))}°`).join(", ");
export const formatCount = (count) => count.toLocaleString("en-GB");
export const formatFmo = (value) => value.toFixed(2);
export const formatPercent = (value) => `${value.toFixed(1).replace("-", "−")}${NO_BREAK}%`;

export function formatDuration(seconds) {
  if (seconds < 10) return `${seconds.toFixed(1)}${NO_BREAK}s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole}${NO_BREAK}s`;
  return `${Math.floor(whole / 60)}${NO_BREAK}min ${whole % 60}${NO_BREAK}s`;
}

/** With a true minus sign, and none before a number that rounds to zero. */
export const formatSigned = (value) => (Number(value.toFixed(1)) || 0).toFixed(1).replace("-", "−");
export const formatGy = (value) => `${formatSigned(value)}${NO_BREAK}Gy`;
