// Numbers as the templates' filters write them (planning/templatetags/bao.py).

const NO_BREAK = "\u00a0";

export const formatAngle = (deg) => `${Number(deg.toFixed(1))}°`;
export const formatDirection = ({ gantry_deg, couch_deg }) =>
  formatAngle(gantry_deg) + (couch_deg ? `/${formatAngle(couch_deg)}` : "");
export const formatDirections = (beams) =>
  beams.map(formatDirection).join(", ") + (beams.some(({ couch_deg }) => couch_deg) ? " (gantry/couch)" : "");
/** Beams from the two lists that plans and events hold. With no couch angles they are coplanar. */
export const directionsOf = (gantryDeg, couchDeg) =>
  gantryDeg?.map((gantry_deg, place) => ({ gantry_deg, couch_deg: couchDeg?.[place] ?? 0 }));
/** As the forms take them: "10, 80/270". */
export const writeDirections = (beams) =>
  beams.map(({ gantry_deg, couch_deg }) => (couch_deg ? `${gantry_deg}/${couch_deg}` : gantry_deg)).join(", ");
export const readDirections = (text) =>
  text
    .replaceAll("−", "-")
    .replace(/°?\s*\/\s*/g, "/")
    .split(/[\s,;°]+/)
    .filter(Boolean)
    .map((word) => word.split("/").map(Number))
    .filter((angles) => angles.every(Number.isFinite))
    .map(([gantry_deg, couch_deg = 0]) => ({ gantry_deg, couch_deg }));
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
