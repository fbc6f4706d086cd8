/** How long a write that was reported as failed might still go on to commit. */
const DOUBT_MS = 5000;

/** Knows an id up to which every message has committed, or never will. */
export class Watermark {
  #highest = 0;
  #open = new Set();

  /** `write` gets that id, and gives the id of its message if it committed. */
  async around(write) {
    const open = { above: this.#highest };
    const settled = Math.min(open.above, ...[...this.#open].map(({ above }) => above));
    this.#open.add(open);
    try {
      const id = await write(settled);
      this.#highest = Math.max(this.#highest, id ?? 0);
      this.#open.delete(open);
    } catch (error) {
      setTimeout(() => this.#open.delete(open), DOUBT_MS).unref();
      throw error;
    }
  }
}
