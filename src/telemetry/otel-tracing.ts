import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Log } from '../base/log.js';
import type { Config } from '../config/config-schema.js';
import type { Engine, Slice } from '../engine/engine.js';
import { attributesOf, nanosOf, ownResource, Pusher } from './pusher.js';

const INTERVAL_MS = 2000;
const MAX_PENDING_SPANS = 5000;

/** Sends a trace for some of the loop's slices: how long deciding and queueing took, and how much there was. */
export function traceLoop(settings: Config['OTelTracing'], loop: Pick<Engine, 'onSlice'>, log: Log): Pusher {
  const { APIHost, Insecure, SampleRate } = settings;
  const spans: object[] = [];
  loop.onSlice = ({ startedAt, decidedAt, endedAt, traces, items, waiting }: Slice) => {
    if (Math.random() * SampleRate >= 1 || spans.length >= MAX_PENDING_SPANS) return;
    const [traceId, rootId] = [randomBytes(16), randomBytes(8)];
    const span = (name: string, from: number, to: number, attributes = {}) => ({
      traceId,
      name,
      startTimeUnixNano: nanosOf(from),
      endTimeUnixNano: nanosOf(to),
      attributes: attributesOf({ ...attributes, SampleRate }),
    });
    spans.push(
      { ...span('decision_loop', startedAt, endedAt, { traces, items, traces_waiting: waiting }), spanId: rootId },
      { ...span('decide', startedAt, decidedAt), spanId: randomBytes(8), parentSpanId: rootId },
      { ...span('queue', decidedAt, endedAt), spanId: randomBytes(8), parentSpanId: rootId },
    );
  };
  const destination = { ...settings, APIHost: Insecure ? APIHost.replace(/^https:/, 'http:') : APIHost };
  const pusher: Pusher = new Pusher(destination, INTERVAL_MS, log, async () => {
    if (spans.length === 0) return;
    await pusher.postOtlp('traces', 'gzip', {
      resourceSpans: [{ resource: ownResource(hostname()), scopeSpans: [{ spans: spans.splice(0) }] }],
    });
  });
  return pusher;
}
