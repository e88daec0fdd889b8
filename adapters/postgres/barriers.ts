/** Sends one barrier, and tells whether it was answered. */
type Send = (done: (isAnswered: boolean) => void) => void;

/**
 * Gives each read a barrier that is sent after the read began. One that is already under way may have passed the
 * server before a commit that the read must see, so the reads that arrive meanwhile share the next one.
 */
export class Barriers {
  readonly #send: Send;
  #next: Promise<boolean> | undefined;
  #settleNext: ((isAnswered: boolean) => void) | undefined;
  #isBusy = false;

  constructor(send: Send) {
    this.#send = send;
  }

  /** Never rejects. */
  pass(): Promise<boolean> {
    this.#next ??= new Promise((resolve) => {
      this.#settleNext = resolve;
    });
    if (!this.#isBusy) this.#sendSoon();
    return this.#next;
  }

  /** Waits for the pending promise callbacks, so that the reads which they begin share the barrier too. */
  #sendSoon(): void {
    this.#isBusy = true;
    void Promise.resolve().then(() => process.nextTick(() => this.#sendNext()));
  }

  #sendNext(): void {
    const settle = this.#settleNext;
    this.#next = undefined;
    this.#send((isAnswered) => {
      this.#isBusy = false;
      settle?.(isAnswered);
      if (this.#next) this.#sendSoon();
    });
  }
}
