// Before and after on one canvas, with pan, zoom and a box to drag. Places are in the picture's pixels.

const MOST_ZOOM = 32;
const GRIP = 12; // screen pixels on each side of the divider, within which it is dragged
const KEY_STEP = 60; // screen pixels of panning
const PANS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

// Its events are "move", "split", and "box", whose detail is [left, top, width, height].
export class Viewer extends EventTarget {
  before = null;
  parts = []; // of the result: { box, image }, the newest last
  region = null;
  split = 0.5;
  isBoxing = false;
  zoom = 1;
  #centre = [0, 0];
  #drag = null;

  constructor(canvas) {
    super();
    this.canvas = canvas;
    new ResizeObserver(() => this.#moved()).observe(canvas);
    canvas.addEventListener("pointerdown", (event) => this.#press(event));
    canvas.addEventListener("pointermove", (event) => this.#follow(event));
    canvas.addEventListener("pointerup", () => this.#release());
    canvas.addEventListener("pointercancel", () => (this.#drag = null));
    canvas.addEventListener("keydown", (event) => this.#key(event));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoomTo(this.zoom * 1.25 ** -clamp(event.deltaY / 50, -1, 1), this.#placeOf(event));
    }, { passive: false });
  }

  show(before) {
    Object.assign(this, { before, parts: [], region: null });
    this.fit();
  }

  fit() {
    this.#centre = this.#size.map((length) => length / 2);
    this.zoomTo(this.#fitting);
  }

  // A zoom of 1 is a screen pixel for each of the picture's. The `fixed` place stays where it is.
  zoomTo(zoom, fixed = this.#centre) {
    zoom = clamp(zoom, Math.min(this.#fitting, 1), Math.max(this.#fitting, MOST_ZOOM));
    this.#centre = fixed.map((at, axis) => at + ((this.#centre[axis] - at) * this.zoom) / zoom);
    this.zoom = zoom;
    this.#moved();
  }

  get visible() {
    const [left, top] = this.#corner;
    const [width, height] = this.#screen.map((length) => length / this.zoom);
    return this.#boxBetween([left, top], [left + width, top + height]);
  }

  // The place on the divider, which is what the user looks at.
  get focus() {
    return [this.#corner[0] + (this.split * this.#screen[0]) / this.zoom, this.#centre[1]];
  }

  draw() {
    if (!this.before) return;
    const { canvas, zoom } = this;
    const ratio = devicePixelRatio;
    const [width, height] = this.#screen;
    [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
    const pen = canvas.getContext("2d");
    const corner = this.#corner;
    // On whole device pixels, or seams would show between the parts.
    const onCanvas = ([left, top, across, down]) => {
      const [x, y, right, bottom] = [left, top, left + across, top + down].map((at, place) =>
        Math.round((at - corner[place % 2]) * zoom * ratio));
      return [x, y, right - x, bottom - y];
    };
    pen.imageSmoothingEnabled = zoom < 2;
    pen.imageSmoothingQuality = "high";
    pen.drawImage(this.before, ...this.visible, ...onCanvas(this.visible));

    const divider = Math.round(this.split * canvas.width);
    pen.save();
    pen.beginPath();
    pen.rect(divider, 0, canvas.width, canvas.height);
    pen.clip();
    pen.fillStyle = "#0007"; // what is not restored yet is dimmed, so that it is not taken for so
    pen.fillRect(...onCanvas(this.visible));
    for (const { box, image, isOld } of this.parts) {
      pen.globalAlpha = isOld ? 0.8 : 1;
      pen.drawImage(image, ...onCanvas(box));
    }
    pen.restore();

    const box = this.#drag?.box ?? this.region;
    pen.lineWidth = 2 * ratio;
    pen.strokeStyle = "#f3c04a";
    if (box) pen.strokeRect(...onCanvas(box));
    pen.fillStyle = "#fff";
    pen.shadowColor = "#000";
    pen.shadowBlur = 3 * ratio;
    pen.fillRect(divider - ratio / 2, 0, ratio, canvas.height);
    pen.fillRect(divider - 3 * ratio, canvas.height / 2 - 18 * ratio, 6 * ratio, 36 * ratio);
  }

  get #size() { return [this.before.width, this.before.height]; }
  get #screen() { return [this.canvas.clientWidth || 1, this.canvas.clientHeight || 1]; }
  get #fitting() { return Math.min(...this.#screen.map((length, axis) => length / this.#size[axis])); }
  get #corner() { return this.#centre.map((at, axis) => at - this.#screen[axis] / this.zoom / 2); }

  #placeOf(event) {
    return [event.offsetX, event.offsetY].map((at, axis) => this.#corner[axis] + at / this.zoom);
  }

  #boxBetween(one, other) {
    const end = (pick, round) => this.#size.map((size, axis) =>
      clamp(round(pick(one[axis], other[axis])), 0, size));
    const [[left, top], [right, bottom]] = [end(Math.min, Math.floor), end(Math.max, Math.ceil)];
    return [left, top, right - left, bottom - top];
  }

  #moved() {
    if (!this.before) return;
    this.#centre = this.#centre.map((at, axis) => {
      const half = Math.min(this.#screen[axis] / this.zoom, this.#size[axis]) / 2;
      return clamp(at, half, this.#size[axis] - half);
    });
    this.draw();
    this.dispatchEvent(new Event("move"));
  }

  #modeAt(event) {
    if (this.isBoxing) return "box";
    return Math.abs(event.offsetX - this.split * this.#screen[0]) < GRIP ? "split" : "pan";
  }

  #press(event) {
    if (event.button) return;
    this.canvas.setPointerCapture(event.pointerId);
    this.#drag = { mode: this.#modeAt(event), start: this.#placeOf(event) };
  }

  #follow(event) {
    const mode = this.#drag?.mode ?? this.#modeAt(event);
    this.canvas.style.cursor = { box: "crosshair", split: "ew-resize", pan: "grab" }[mode];
    if (!this.#drag) return;
    const [start, place] = [this.#drag.start, this.#placeOf(event)];
    if (mode === "pan") {
      this.#centre = this.#centre.map((at, axis) => at + start[axis] - place[axis]);
      return this.#moved();
    }
    if (mode === "box") this.#drag.box = this.#boxBetween(start, place);
    if (mode === "split") {
      this.split = clamp(event.offsetX / this.#screen[0], 0, 1);
      this.dispatchEvent(new Event("split"));
    }
    this.draw();
  }

  #release() {
    const box = this.#drag?.box;
    this.#drag = null;
    if (box) this.dispatchEvent(new CustomEvent("box", { detail: box }));
  }

  #key(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const pan = PANS[event.key];
    if (pan) {
      this.#centre = this.#centre.map((at, axis) => at + (pan[axis] * KEY_STEP) / this.zoom);
      this.#moved();
    } else if ("+=".includes(event.key)) this.zoomTo(this.zoom * 2);
    else if (event.key === "-") this.zoomTo(this.zoom / 2);
    else if (event.key === "0") this.fit();
    else if (event.key === "1") this.zoomTo(1);
    else return;
    event.preventDefault();
  }
}
