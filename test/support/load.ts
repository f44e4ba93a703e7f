// Numbered spans at speed, and a ledger of which were acknowledged and how often each arrived.
import { setTimeout as sleep } from 'node:timers/promises';
import { Agent, request as post } from 'undici';
import { Scanner } from '../../src/formats/scanner.js';
import { httpBackend } from './backends.js';
import { onCleanUp } from './cleanup.js';
import { request, span } from './otlp.js';
import { times } from './rig.js';

const MAX_SPANS = 2 ** 27;
/** A span begins with its trace id, then its own; the number is the last four bytes of each. */
const TRACE_NUMBER_AT = 14;
const SPAN_NUMBER_AT = 24;
const scanner = new Scanner();
const startsOf = (bytes) => {
  const { count, rows } = scanner.scan('traces', bytes);
  return times(count, (record) => rows[record * 8 + 4]);
};

/**
 * Each trace has `parts` spans in as many consecutive requests, the root last. Span `n` belongs to
 * trace `traceOf(n)`. Only the first span of a trace has an error, and only if `errors` is set.
 */
export class Ledger {
  acknowledged = new Uint8Array(MAX_SPANS);
  received = new Uint8Array(MAX_SPANS);
  /** Spans that the sender itself sent more than once, having had no answer. */
  resent = new Uint8Array(MAX_SPANS);
  requests = 0;
  acknowledgedCount = 0;
  receivedCount = 0;
  refusals = 0;

  constructor({ spansPerRequest = 50, parts = 4, errors = false } = {}) {
    Object.assign(this, { spansPerRequest, parts });
    this.templates = times(parts, (part) => {
      const body = request(
        times(spansPerRequest, () =>
          span({ parent: part < parts - 1, error: errors && part === 0, attributes: { pad: 'x'.repeat(300) } }),
        ),
      );
      return { body, starts: startsOf(body) };
    });
    this.agent = new Agent({ headersTimeout: 60_000 });
    onCleanUp(() => this.agent.destroy());
  }

  traceOf(n) {
    return Math.floor(n / this.spansPerRequest / this.parts) * this.spansPerRequest + (n % this.spansPerRequest);
  }

  async backend() {
    const count = ({ body }) => {
      if (backend.isDown) return { status: 503 };
      for (const start of startsOf(body))
        if (this.received[body.readUInt32BE(start + SPAN_NUMBER_AT)]++ === 0) this.receivedCount++;
      return undefined;
    };
    const backend = await httpBackend(count, { keep: false });
    return backend;
  }

  /**
   * Sends the next request to `urlOf()`, up to `attempts` times. A trace's parts go in order: a root that
   * overtook a part still being retried would rightly be decided without it.
   */
  send(urlOf, attempts = 1000) {
    const number = this.requests++;
    const before = number % this.parts === 0 ? Promise.resolve() : this.lastSent;
    this.lastSent = before.then(() => this.deliver(number, urlOf, attempts));
    return this.lastSent;
  }

  async deliver(number, urlOf, attempts) {
    const first = number * this.spansPerRequest;
    const { body: template, starts } = this.templates[number % this.parts];
    const body = Buffer.from(template);
    for (const [index, start] of starts.entries()) {
      body.writeUInt32BE(this.traceOf(first + index), start + TRACE_NUMBER_AT);
      body.writeUInt32BE(first + index, start + SPAN_NUMBER_AT);
    }
    for (let left = attempts; left > 0; left--) {
      const options = {
        method: 'POST',
        body,
        headers: { 'content-type': 'application/x-protobuf' },
        dispatcher: this.agent,
      };
      const status = await post(`${urlOf()}/v1/traces`, options).then(
        (response) => response.body.dump().then(() => response.statusCode),
        ({ code }) => code,
      );
      if (status === 200) {
        this.acknowledged.fill(1, first, first + starts.length);
        this.acknowledgedCount += starts.length;
        return;
      }
      if (status === 503) this.refusals++;
      else if (typeof status === 'number') throw new Error(`answered ${status}, which a sender does not retry`);
      else if (status !== 'ECONNREFUSED') this.resent.fill(1, first, first + starts.length);
      if (left > 1) await sleep(100);
    }
  }

  /** Offers load until `stop()` or for `maxSeconds`, and always ends on a whole trace. */
  offer(urlOf, spansPerSecond, { maxSeconds = 600, attempts = undefined, maxInFlight = 64 } = {}) {
    const pending = new Set();
    const startedAt = performance.now();
    let isStopped = false;
    const done = (async () => {
      for (
        let sent = 0;
        this.requests % this.parts !== 0 || !(isStopped || performance.now() - startedAt > maxSeconds * 1000);
        sent += this.spansPerRequest
      ) {
        const early = startedAt + (sent / spansPerSecond) * 1000 - performance.now();
        if (early > 0) await sleep(early);
        while (pending.size >= maxInFlight) await new Promise((resolve) => Object.assign(pending, { onRoom: resolve }));
        const sending = this.send(urlOf, attempts).finally(() => pending.delete(sending) && pending.onRoom?.());
        pending.add(sending);
      }
      await Promise.all(pending);
    })();
    return {
      done,
      stop() {
        isStopped = true;
        return done;
      },
    };
  }

  /** A trace is split if some of its acknowledged spans arrived and others did not. */
  summary() {
    const summary = { acknowledged: this.acknowledgedCount, lost: 0, doubled: 0, doubledBySender: 0, splitTraces: 0 };
    const outcomes = new Uint8Array(this.requests * this.spansPerRequest);
    for (let n = 0; n < outcomes.length; n++) {
      if (!this.acknowledged[n]) continue;
      if (this.received[n] === 0) summary.lost++;
      if (this.received[n] > 1) summary[this.resent[n] ? 'doubledBySender' : 'doubled']++;
      outcomes[this.traceOf(n)] |= this.received[n] === 0 ? 1 : 2;
    }
    for (const outcome of outcomes) if (outcome === 3) summary.splitTraces++;
    return summary;
  }

  /** Waits until nothing is owed or nothing more comes, then prints and returns the summary. */
  async settle(title, quietMs = 12_000) {
    for (let last = -1, since = Date.now(); Date.now() - since < quietMs; await sleep(200)) {
      if (this.receivedCount >= this.acknowledgedCount && this.summary().lost === 0) break;
      if (this.receivedCount !== last) [last, since] = [this.receivedCount, Date.now()];
    }
    await sleep(500);
    const summary = this.summary();
    console.log(
      `${title}: ${Object.entries({ ...summary, refusedRequests: this.refusals })
        .map((pair) => pair.join(' '))
        .join(', ')}`,
    );
    return summary;
  }
}
