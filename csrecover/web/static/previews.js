// Filling the visible part with the result: first a draft where the user looks, then tile by tile.

import { ask, decoded } from "./server.js";

const overlaps = (a, b) => [0, 1].every((k) => a[k] < b[k] + b[k + 2] && b[k] < a[k] + a[k + 2]);

export class Previews {
  #recipe = null;
  #round = 0; // each change starts a new one, and the older ones stop
  #isRunning = false;
  #warnings = new Set();

  // `report` is given { status }, { warnings } or { error }.
  constructor(viewer, edge, report) {
    Object.assign(this, { viewer, edge, report });
    viewer.addEventListener("move", () => this.#recipe && !this.#isRunning && this.#fill(this.#round));
  }

  stop() {
    [this.#recipe, this.#isRunning] = [null, false];
    this.#round++;
    for (const part of this.viewer.parts) part.isOld = true;
    this.viewer.draw();
  }

  async start(recipe) {
    this.stop();
    [this.#recipe, this.#isRunning] = [recipe, true];
    this.#warnings.clear();
    const round = this.#round;
    this.report({ status: "Previewing…" });
    if (await this.#fetch(round, this.#aroundFocus(), true)) await this.#fill(round);
  }

  async #fill(round) {
    this.#isRunning = true;
    for (let tiles; (tiles = this.#missingTiles()).length; ) {
      this.report({ status: `Previewing… ${tiles.length} to go` });
      if (!(await this.#fetch(round, tiles[0], false))) return;
    }
    this.viewer.parts = this.viewer.parts.filter((part) => !part.isOld && !part.isDraft);
    this.#isRunning = false;
    this.report({ status: "" });
  }

  async #fetch(round, box, draft) {
    const answer = await ask("preview", { ...this.#recipe, box, draft });
    const image = answer.image && (await decoded(answer.image));
    if (round !== this.#round) return false;
    if (!image) {
      this.stop();
      this.report({ status: "", error: answer.error });
      return false;
    }
    const others = this.viewer.parts.filter((part) => String(part.box) !== String(box));
    this.viewer.parts = [...others, { box, image, isDraft: answer.isDraft }];
    this.viewer.draw();
    for (const warning of answer.warnings) this.#warnings.add(warning);
    if (!answer.isDraft) this.report({ warnings: [...this.#warnings] });
    return true;
  }

  // Mostly on the side of the divider where the result shows.
  #aroundFocus() {
    const { before, focus, visible } = this.viewer;
    const spans = [before.width, before.height].map((size, axis) => {
      const length = Math.min(size, this.edge);
      const wanted = focus[axis] - length / (axis ? 2 : 8);
      const inSight = Math.max(Math.min(wanted, visible[axis] + visible[axis + 2] - length), visible[axis]);
      return [Math.round(Math.max(Math.min(inSight, size - length), 0)), length];
    });
    return [spans[0][0], spans[1][0], spans[0][1], spans[1][1]];
  }

  // Those in sight, the nearest to the focus first, and those behind the "before" side last.
  #missingTiles() {
    const { before, focus, visible, parts } = this.viewer;
    const [columns, rows] = [before.width, before.height].map((size) => {
      const count = Math.ceil(size / this.edge);
      const cut = (number) => Math.round((number * size) / count);
      return Array.from({ length: count }, (_, at) => [cut(at), cut(at + 1) - cut(at)]);
    });
    const done = new Set(parts.filter((p) => !p.isOld && !p.isDraft).map((p) => String(p.box)));
    const distance = ([left, top, width, height]) =>
      Math.hypot(left + width / 2 - focus[0], top + height / 2 - focus[1]) +
      (left + width < focus[0] ? before.width + before.height : 0);
    return rows
      .flatMap(([top, height]) => columns.map(([left, width]) => [left, top, width, height]))
      .filter((box) => overlaps(box, visible) && !done.has(String(box)))
      .sort((a, b) => distance(a) - distance(b));
  }
}
