// The live view: shows each frame that the server sends.

import { drawChannel } from "./channel.js";
import { drawCharts } from "./charts.js";
import { Controls } from "./controls.js";
import { Link } from "./link.js";
import { byId, element, fill, number, setText, swatch } from "./text.js";

Bokeh.logger.set_level("warn");

let status = "Starting", hasEnded = false;
const link = new Link(show, showLink);
const controls = new Controls(link);

function show(frame) {
  ({ status } = frame);
  hasEnded = !frame.running;
  document.title = `${frame.title} · csmanet`;
  document.body.classList.toggle("ended", hasEnded);
  document.querySelector("main").hidden = false;
  setText(byId("title"), frame.title);
  setText(byId("about"), frame.about);
  setText(byId("status"), status);
  setText(byId("theory"), frame.theory);
  fill(byId("notes"), frame.notes, (notes) => notes.map((note) => element("li", {}, note)));
  showLegend(frame);
  showFigures(frame);
  controls.show(frame);
  drawCharts(byId("charts"), frame);
  // A long table leaves no room below it.
  drawChannel(byId(frame.table.nodes > 6 ? "charts" : "side"), frame);
}

function showLegend(frame) {
  const hasTheory = Object.values(frame.charts).some((chart) => chart.theory.length);
  fill(byId("legend"), [frame.legend, hasTheory, frame.chosen], ([legend]) => [
    ...legend.map(([label, colour]) => element("li", {}, swatch(colour), element("bdi", {}, label))),
    ...(hasTheory ? [element("li", {}, element("span", { className: "dashes" }), "theory")] : []),
    ...(frame.chosen ? [element("li", {}, "thick line: ", element("bdi", {}, frame.chosen))] : []),
  ]);
}

function showFigures(frame) {
  const figures = [
    ["Round", frame.round.toLocaleString("en"), ""],
    [frame.time_label.replace("t", "T"), number(frame.time), ""],
    ...frame.figures.map(({ label, unit, value, theory }) => (
      [`${label} (${unit})`, number(value), theory === null ? "" : `theory ${number(theory)}`])),
  ];
  fill(byId("figures"), figures, () => figures.map(([label, value, theory]) => element(
    "div", {}, element("dt", {}, label),
    element("dd", {}, element("b", {}, value), element("span", { className: "aside" }, theory)))));
}

function showLink(isLost) {
  document.body.classList.toggle("lost", isLost);
  setText(byId("status"), isLost && !hasEnded ? "The link is lost" : status);
  const advice = hasEnded
    ? "The server of this page has closed. `csmanet watch` opens the run again."
    : "This page no longer follows the run, which may still be going. It keeps trying; `csmanet watch` gives a new address.";
  setText(byId("link"), isLost ? advice : "");
}
