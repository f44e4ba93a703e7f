// Requests that are valid, small on the wire, and extreme in their structure. `size` scales each from usual to absurd.
import { randomBytes } from 'node:crypto';
import { pack } from './honeycomb.js';
import { times } from './rig.js';
import { field } from './wire.js';

const join = (...parts) => Buffer.concat(parts);
const repeated = (count, bytes) => Buffer.alloc(count * bytes.length, bytes);
const attribute = (tag, key, value) => field(tag, join(field(1, key), field(2, value)));
const text = (value) => field(1, value);
const EMPTY = Buffer.alloc(0);

const aSpan = (traceId, extra = EMPTY) => field(2, join(field(1, traceId), field(2, randomBytes(8)), extra));
const group = (records, resource = EMPTY) => field(1, join(field(1, resource), field(2, records)));
const trace = (count, extra) => repeated(count, aSpan(randomBytes(16), extra));
const bigResource = (bytes, label = '') => attribute(1, `label${label}`, text('y'.repeat(bytes)));
const nestedValue = (depth) => (depth === 0 ? text('leaf') : field(6, attribute(1, 'inner', nestedValue(depth - 1))));
const nested = (depth) => (depth === 0 ? 'leaf' : { inner: nested(depth - 1) });
const keys = (count, make) => join(...times(count, (index) => make(index.toString(36))));
const hexId = () => randomBytes(16).toString('hex');

const protobuf = (signal, body) => ({ path: `/v1/${signal}`, type: 'application/x-protobuf', body });
const json = (path, value) => ({ path, type: 'application/json', body: Buffer.from(JSON.stringify(value)) });
const msgpack = (events) => ({ path: '/1/batch/d', type: 'application/msgpack', body: pack(events) });
const jsonSpans = (spans) => json('/v1/traces', { resourceSpans: [{ scopeSpans: [{ spans }] }] });
const jsonSpan = (extra) => ({ traceId: hexId(), spanId: hexId().slice(16), ...extra });

export const EXTREMES = {
  'empty logs': (size) => protobuf('logs', group(repeated(500 * size, field(2, EMPTY)))),
  'empty spans': (size) => protobuf('traces', group(repeated(500 * size, field(2, EMPTY)))),
  'empty scopes': (size) => protobuf('traces', group(repeated(500 * size, field(1, EMPTY)))),
  'empty metrics': (size) => protobuf('metrics', group(repeated(100 * size, field(2, EMPTY)))),
  'one long trace': (size) => protobuf('traces', group(trace(100 * size))),
  'many traces': (size) => protobuf('traces', group(join(...times(20 * size, () => trace(1))))),
  'many resources': (size) =>
    protobuf('traces', join(...times(10 * size, (pod) => group(trace(1), bigResource(1, pod))))),
  'a large resource': (size) => protobuf('traces', group(trace(10 * size), bigResource(100_000))),
  'large resources in turn': (size) =>
    protobuf(
      'traces',
      repeated(
        Math.ceil(size / 1000),
        join(...times(8, (pod) => group(join(...times(20, () => trace(1))), bigResource(500_000, pod)))),
      ),
    ),
  'a wide resource': (size) =>
    protobuf(
      'traces',
      group(
        trace(5),
        keys(10 * size, (key) => attribute(1, key, EMPTY)),
      ),
    ),
  'empty span events': (size) => protobuf('traces', group(trace(2, repeated(50 * size, field(11, EMPTY))))),
  'events of a long name': (size) =>
    protobuf('traces', group(trace(1, join(field(5, 'n'.repeat(50_000)), repeated(5 * size, field(11, EMPTY)))))),
  'wide spans': (size) =>
    protobuf(
      'traces',
      group(
        trace(
          10,
          keys(10 * size, (key) => attribute(9, key, field(6, EMPTY))),
        ),
      ),
    ),
  'a wide map of a long name': (size) =>
    protobuf(
      'traces',
      group(
        trace(
          2,
          attribute(
            9,
            'k'.repeat(50_000),
            field(
              6,
              keys(5 * size, (key) => attribute(1, key, text(''))),
            ),
          ),
        ),
      ),
    ),
  'deep spans': (size) => protobuf('traces', group(trace(size, attribute(9, 'deep', nestedValue(19))))),
  'empty logs in JSON': (size) =>
    json('/v1/logs', { resourceLogs: [{ scopeLogs: [{ logRecords: Array(200 * size).fill({}) }] }] }),
  'a long list in JSON': (size) =>
    jsonSpans([
      jsonSpan({ attributes: [{ key: 'a', value: { arrayValue: { values: Array(100 * size).fill({}) } } }] }),
    ]),
  'empty events': (size) => msgpack(Array(200 * size).fill({})),
  'deep events': (size) => msgpack(times(size, () => ({ data: { 'trace.trace_id': hexId(), deep: nested(60) } }))),
  'an event of empty maps': (size) =>
    msgpack([{ data: { 'trace.trace_id': hexId(), list: Array(200 * size).fill({}) } }]),
  'events of zeros in JSON': (size) =>
    json('/1/batch/d', Array(Math.ceil(size / 10)).fill({ data: { list: Array(10_000).fill(0) } })),
};
