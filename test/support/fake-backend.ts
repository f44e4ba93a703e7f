// A backend on the fake clock, whose answers go through the real classification.
import { RequestTimeout } from '../../src/base/http-client.js';
import { httpFailure, isRetryableInOtlp } from '../../src/exporters/classify.js';
import { request, span } from './otlp.js';
import { rig, times } from './rig.js';

export const HANG = 'hang';
const TIMEOUT_MS = 30_000;

/** Spans are named by marks, which are found in a body without decoding it. */
export const marksIn = (body) => body.toString('latin1').match(/mark#\d+#/g) ?? [];

/**
 * A node with one exporter. `backend.answer({ text, bytes, tenant, format, key })` gives a status, `{ status, retryAfter,
 * message }`, an error code or `HANG`.
 */
export function nodeWithBackend({ exporter = {}, config = {}, latencyMs = () => 10, ...options } = {}) {
  const backend = { answer: () => 200, requests: [], arrivals: new Map(), copies: 0, open: 0, mostOpen: 0 };
  const logged = [];
  const note = (fields, message) => logged.push({ ...fields, message });
  const wait = (ms, signal) =>
    new Promise((resolve) => {
      signal.addEventListener('abort', resolve);
      node.clock.after(ms, resolve);
    });

  async function answer({ route: { headers, format }, body, entries, at }, signal) {
    const [text, tenant, key] = [body.toString('latin1'), headers.tenant, headers['x-honeycomb-team']];
    const given = backend.answer({ text, bytes: body.length, entries, tenant, format, key });
    const { status, retryAfter, message = '' } = typeof given === 'object' ? given : { status: given };
    backend.requests.push({ at, bytes: body.length, entries, tenant, format, status });
    for (const mark of status === 200 ? marksIn(body) : []) {
      if (backend.arrivals.has(mark)) backend.copies++;
      else backend.arrivals.set(mark, at);
    }
    backend.mostOpen = Math.max(backend.mostOpen, ++backend.open);
    await wait(status === HANG ? TIMEOUT_MS : latencyMs(), signal);
    backend.open--;
    if (status === HANG) throw new RequestTimeout('timed out');
    if (typeof status === 'string') throw Object.assign(new Error(status), { code: status });
    if (status === 200) return { kind: 'sent' };
    return httpFailure({ status, headers: { 'retry-after': retryAfter?.toString() } }, message, isRetryableInOtlp);
  }

  const node = rig({
    config: {
      Exporters: [{ Name: 'out', Type: 'otlp-http', Endpoint: 'http://127.0.0.1:9', ...exporter }],
      Traces: { SendDelay: '100ms' },
      ...config,
    },
    log: { debug() {}, info() {}, warn: note, error: note },
    answer,
    ...options,
  });
  const [out] = node.pipeline.exporters;
  let made = 0;
  return Object.assign(node, {
    backend,
    logged,
    out,
    /** Sends one-span traces, and returns the marks of those that `isBad` does not pick. */
    post(count, { padding = 100, isBad = () => false, tenant = undefined, origin = {} } = {}) {
      const spans = times(count, (index) => ({ mark: `mark#${made++}#`, bad: isBad(index) }));
      const body = request(
        spans.map(({ mark, bad }) =>
          span({
            trace: `${mark} ${node.clock.now()}`,
            name: mark,
            attributes: { pad: (bad ? 'UNWELCOME' : 'xxx').padEnd(padding, 'x') },
          }),
        ),
      );
      node.accept(body, 'traces', { headers: tenant ? { tenant } : {}, ...origin });
      return spans.filter(({ bad }) => !bad).map(({ mark }) => mark);
    },
    missing: (marks) => marks.filter((mark) => !backend.arrivals.has(mark)).length,
    /** Like `run`, in finer steps and without a turn of the event loop for each. */
    async pass(ms, stepMs = 10) {
      for (let left = ms; left > 0; left -= stepMs) {
        node.clock.advance(stepMs);
        for (let turn = 0; turn < 12; turn++) await undefined;
      }
    },
  });
}
