// Words and numbers on the page. A name from the run is only ever set as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// An unchanged text is left alone, so that a screen reader does not say it again.
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

// Fills `target` anew only if `data` has changed.
export function fill(target, data, children) {
  const key = JSON.stringify(data);
  if (target.filledWith !== key) target.replaceChildren(...children(data));
  target.filledWith = key;
}

export function swatch(colour) {
  const dot = element("span", { className: "swatch" });
  dot.style.background = colour;
  return dot;
}

export function number(value, digits = 3) {
  if (value === null) return "–";
  if (Math.abs(value) >= 1e12 || (value && Math.abs(value) < 1e-4)) return value.toExponential(2);
  if (Math.abs(value) >= 10 ** digits) return Math.round(value).toLocaleString("en");
  return value ? value.toPrecision(digits) : "0";
}
