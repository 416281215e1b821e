// The controls. Whatever comes from a file is set as text, and never as markup.

import { Previews } from "./previews.js";
import { ask, askWithProgress } from "./server.js";
import { Viewer } from "./viewer.js";

const SETTLE = 60; // milliseconds for which a slider must rest before a preview is asked for
const $ = (id) => document.getElementById(id);
const chosen = (name) => document.querySelector(`[name=${name}]:checked`)?.value;
const choose = (name, value) => (document.querySelector(`[name=${name}][value="${value}"]`).checked = true);
const isAutomatic = () => chosen("task") === "deblur" && chosen("kernel") === "auto";
const rounded = (number, digits) => Number(number.toPrecision(digits));

// Sizes go by their logarithms, since a radius must be right to a few per cent of itself.
const SLIDERS = {
  radius: { value: (at) => rounded(Math.exp(at), 3), place: Math.log, unit: " px", kernel: "disk" },
  length: { value: (at) => rounded(Math.exp(at), 3), place: Math.log, unit: " px", kernel: "motion" },
  angle: { value: (at) => at, place: (angle) => angle, unit: "°", kernel: "motion" },
  weight: { value: (at) => rounded(2 ** at, 2), place: Math.log2, unit: " ×" },
};
const valueOf = (id) => SLIDERS[id].value($(id).valueAsNumber);

const state = await ask("state");
const viewer = new Viewer($("canvas"));
const previews = new Previews(viewer, state.edge, reportPreview);
let messages = {}; // lists of [kind, text], by what they are about
let estimate = null;
let estimates = 0;
let isSaving = false;
let settling;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function tell(about, { error, warnings = [], note } = {}) {
  messages[about] = [["error", error], ["note", note], ...warnings.map((text) => ["warning", text])];
  const shown = Object.entries(messages).filter(([key]) => key !== "estimate" || isAutomatic());
  const lines = new Map(shown.flatMap(([, own]) => own).map(([kind, text]) => [text, kind]));
  $("messages").replaceChildren(...[...lines].filter(([text]) => text).map(([text, kind]) => {
    const close = element("button", { ariaLabel: "Close this message" }, "×");
    close.addEventListener("click", () => {
      for (const key in messages) messages[key] = messages[key].filter(([, own]) => own !== text);
      close.parentElement.remove();
    });
    return element("li", { className: kind }, kind === "note" ? text : `${kind}: ${text}`, close);
  }));
}

function reportPreview(report) {
  if ("status" in report) $("status").textContent = report.status;
  if (report.error || report.warnings) tell("preview", report);
}

function recipe() {
  const common = { task: chosen("task"), weight: valueOf("weight"), suffix: $("suffix").value };
  const kernel = chosen("kernel");
  if (kernel === "disk") return { ...common, psf: `disk:${valueOf("radius")}` };
  if (kernel === "motion") return { ...common, psf: `motion:${valueOf("length")},${valueOf("angle")}` };
  const candidate = estimate?.candidates[kernel - 1];
  if (candidate?.isShape) return { ...common, psf: candidate.kind };
  return { ...common, region: viewer.region, candidate: candidate && Number(kernel) };
}

async function showCommand() {
  const asked = recipe();
  const answer = await ask("command", asked);
  if (JSON.stringify(asked) !== JSON.stringify(recipe())) return;
  const words = (answer.command ?? "").split(" ").flatMap((word) => [" ", element("span", {}, word)]);
  $("command").replaceChildren(...words.slice(1)); // so that no line breaks after a flag's hyphen
}

function showSliders() {
  for (const [id, { unit }] of Object.entries(SLIDERS)) {
    $(id).nextElementSibling.value = $(id).ariaValueText = valueOf(id) + unit;
  }
}

function changed() {
  showSliders();
  $("blur").hidden = chosen("task") !== "deblur";
  $("saved").textContent = "";
  tell("preview");
  tell("save");
  previews.stop();
  clearTimeout(settling);
  settling = setTimeout(() => {
    const asked = recipe();
    showCommand();
    const isWaiting = asked.task === "deblur" && !asked.psf && !estimate;
    if (!isWaiting && !isSaving) previews.start(asked);
  }, SETTLE);
}

// So that moving a slider goes on from the kernel that was chosen.
function setSlidersFrom(kind) {
  const [shape, numbers] = (kind ?? "").split(":");
  const ids = { disk: ["radius"], defocus: ["radius"], motion: ["length", "angle"] }[shape] ?? [];
  ids.forEach((id, at) => ($(id).value = SLIDERS[id].place(Number(numbers.split(",")[at]))));
}

function showKernels() {
  const thumbnail = (value, title, remark, { thumbnail: src, kind } = {}) => {
    const input = element("input", { type: "radio", name: "kernel", value });
    input.addEventListener("input", () => setSlidersFrom(kind));
    const image = src ? element("img", { src, alt: "" }) : element("img", { alt: "" });
    return element("label", { className: "kernel", title: kind ?? "" }, input, image, title,
      element("small", {}, remark));
  };
  const family = (kind) => kind.split(":")[0];
  const previous = chosen("kernel");
  $("kernels").replaceChildren(
    thumbnail("auto", "Automatic", estimate ? family(estimate.kind ?? "none") : "…", estimate ?? {}),
    ...(estimate?.candidates ?? []).map((one, at) =>
      thumbnail(at + 1, `${at + 1} ${family(one.kind).replace("light ", "")}`, one.isSafe ? "likely" : "doubtful", one)));
  if (previous !== "disk" && previous !== "motion") choose("kernel", "auto");
}

async function findKernels(region) {
  const number = ++estimates;
  [viewer.region, estimate] = [region, null];
  $("anywhere").hidden = !region;
  showKernels();
  choose("kernel", "auto");
  tell("estimate");
  changed();
  const show = (done) => {
    if (number !== estimates || !isAutomatic()) return;
    $("status").textContent = `Finding the blur… ${Math.round(100 * done)} %`;
  };
  show(0);
  const answer = await askWithProgress("estimate", { region }, show);
  if (number !== estimates || answer.cancelled) return;
  if (isAutomatic()) $("status").textContent = "";
  estimate = answer.error ? null : answer;
  showKernels();
  const advice = answer.note && `${answer.note}. Try a kernel or a slider, or draw a box around the blur.`;
  tell("estimate", { error: answer.error, note: advice, warnings: answer.warnings });
  if (estimate && isAutomatic()) {
    for (const { kind } of estimate.candidates.toReversed()) setSlidersFrom(kind);
    changed();
  }
}

async function showPicture({ name, width, height, suffixes, warnings }) {
  const before = await createImageBitmap(await (await fetch("before")).blob());
  document.title = `${name} · csrecover`;
  $("name").textContent = `${name} · ${width} × ${height}`;
  $("suffix").replaceChildren(...suffixes.map((suffix) => element("option", {}, suffix)));
  [$("empty").hidden, $("canvas").hidden] = [true, false];
  $("settings").disabled = $("tools").disabled = false;
  messages = {};
  tell("file", { warnings });
  viewer.show(before);
  await findKernels(null);
}

async function open(file) {
  if (!file) return;
  if (file.size > state.mostUpload) {
    const error = `${file.name}: the limit for an upload is ${state.mostUpload / 1e6} MB; name it to the command instead`;
    return tell("opening", { error });
  }
  previews.stop();
  estimates++;
  $("status").textContent = "Opening…";
  const answer = await ask(`open?name=${encodeURIComponent(file.name)}`, file);
  if (answer.picture) return showPicture(answer.picture);
  $("status").textContent = "";
  tell("opening", answer);
  if (viewer.before && !answer.cancelled) estimate ? changed() : findKernels(viewer.region);
}

function showSaving(value) {
  isSaving = value;
  const hadFocus = [$("save"), $("cancel")].includes(document.activeElement);
  $("save").hidden = isSaving;
  $("progress").hidden = $("cancel").hidden = !isSaving;
  $("progress").value = 0;
  if (hadFocus) $(isSaving ? "cancel" : "save").focus();
}

async function save() {
  const wasPreviewing = $("status").textContent.startsWith("Previewing");
  const asked = recipe();
  showSaving(true);
  $("saved").textContent = "";
  const answer = await askWithProgress("save", asked, (done) => ($("progress").value = done));
  showSaving(false);
  if (wasPreviewing || JSON.stringify(asked) !== JSON.stringify(recipe())) changed();
  tell("save", answer);
  $("saved").textContent = answer.cancelled ? "Cancelled; nothing was saved." : answer.summary ?? "";
  if (answer.name) element("a", { href: "result", download: answer.name }).click();
}

function setBoxing(isOn) {
  $("box").ariaPressed = viewer.isBoxing = isOn;
  $("box").textContent = isOn ? "Now drag a box" : "Estimate in a box";
}

for (const [id, { kernel }] of Object.entries(SLIDERS)) {
  if (kernel) $(id).addEventListener("input", () => choose("kernel", kernel));
}
$("settings").addEventListener("input", (event) => {
  tell("opening");
  return event.target === $("suffix") ? showCommand() : changed();
});
$("save").addEventListener("click", save);
$("cancel").addEventListener("click", () => ask("cancel", {}));

$("box").addEventListener("click", () => setBoxing(!viewer.isBoxing));
$("visible").addEventListener("click", () => findKernels(viewer.visible));
$("anywhere").addEventListener("click", () => findKernels(null));
addEventListener("keydown", (event) => event.key === "Escape" && setBoxing(false));
viewer.addEventListener("box", (event) => {
  setBoxing(false);
  findKernels(event.detail);
});

$("split").addEventListener("input", () => {
  viewer.split = $("split").valueAsNumber;
  viewer.draw();
});
viewer.addEventListener("split", () => ($("split").value = viewer.split));
viewer.addEventListener("move", () => ($("zoom").value = `${Math.round(100 * viewer.zoom)} %`));
$("zoom-in").addEventListener("click", () => viewer.zoomTo(viewer.zoom * 2));
$("zoom-out").addEventListener("click", () => viewer.zoomTo(viewer.zoom / 2));
$("fit").addEventListener("click", () => viewer.fit());
$("actual").addEventListener("click", () => viewer.zoomTo(1));

$("open").addEventListener("click", () => $("file").click());
$("file").addEventListener("change", () => {
  open($("file").files[0]);
  $("file").value = "";
});
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") open(event.dataTransfer.files[0]);
  });
}

$("limit").textContent = state.mostUpload / 1e6;
showSliders();
tell("opening", state);
if (state.picture) showPicture(state.picture);
