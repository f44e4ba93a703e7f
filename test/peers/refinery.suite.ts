// Sends the same requests to a real Refinery and to tailrace, and compares every event that each sends upstream.

import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { zstdCompress } from '../../src/base/zstd.js';
import { otlpFromJson } from '../../src/formats/otlp/from-json.js';
import { scratchFolder } from '../support/cleanup.js';
import { CORPUS, demoRequests, jsonRequests } from '../support/corpus.js';
import { CLASSIC_KEY, honeycombBackend, keyFor, pack } from '../support/honeycomb.js';
import { idOf, logsRequest, request, span } from '../support/otlp.js';
import { BIN, freePort, launch, until, writeFile } from '../support/process.js';
import { seeded, times } from '../support/rig.js';

const { REFINERY_BIN } = process.env;
if (!REFINERY_BIN) throw new Error('set REFINERY_BIN to a Refinery 3 binary');

const keep = (Name, ...Conditions) => ({ Name, SampleRate: 1, Conditions });
const when = (Field, Operator, Value = undefined, Datatype = undefined) => ({ Field, Operator, Value, Datatype });
const hasRoot = (Value) => ({ Operator: 'has-root-span', Value });

/** Every operator, each narrow enough to leave traffic to the rules after it. */
const RULES = [
  { Name: 'drop', Drop: true, Conditions: [when('name', 'starts-with', 'grpc.health')] },
  keep('=', when('size', '=', 99, 'int'), when('name', '=', 'GET /')),
  keep('>', when('duration_ms', '>', 9000)),
  keep('>=', when('?.NUM_DESCENDANTS', '>=', 40, 'int')),
  { ...keep('<', when('root.duration_ms', '<', 0.5, 'float'), when('span.kind', '=', 'server')), Scope: 'span' },
  keep('<=', { Fields: ['app.products.count', 'size'], Operator: '<=', Value: 1, Datatype: 'int' }),
  keep('contains', when('exception.message', 'contains', 'refused')),
  keep('matches', when('root.name', 'matches', '(?i)^(http )?post')),
  keep('in', when('service.name', 'in', ['emailservice', 'email', 'mailer'])),
  keep('exists', when('error', 'exists'), hasRoot(false)),
  { ...keep('!=', when('rpc.grpc.status_code', '!=', 0), when('rpc.system', '=', 'grpc')), Scope: 'span' },
  { ...keep('does-not-contain', when('url', 'exists'), when('url', 'does-not-contain', '/api')), Scope: 'span' },
  { ...keep('not-in', when('http.method', 'exists'), when('http.method', 'not-in', ['GET', 'POST'])), Scope: 'span' },
  { ...keep('not-exists', when('trace.link.span_id', 'exists'), when('name', 'not-exists')), Scope: 'span' },
  keep('bool', when('flag', '=', true, 'bool'), when('code', '>', '3', 'string')),
  { Name: 'bare', Drop: true, Conditions: [when('root.code', 'not-exists'), when('size', 'exists'), hasRoot(true)] },
  { Name: 'rest', Sampler: { DeterministicSampler: { SampleRate: 3 } } },
];

const SAMPLERS = {
  __default__: { DeterministicSampler: { SampleRate: 1 } },
  // Refinery ignores this key, which asks for what its code does anyway.
  rules: { RulesBasedSampler: { Rules: RULES, MatchAbsentFields: true } },
  'old.web': { DeterministicSampler: { SampleRate: 4 } },
  keyed: {
    TotalThroughputSampler: {
      GoalThroughputPerSec: 1,
      ClearFrequency: '1h',
      UseTraceLength: true,
      FieldList: ['root.name', 'size', 'flag', 'root.big'],
    },
  },
};

const otlp = (body, environment, path = '/v1/traces') => ({
  path,
  body,
  headers: { 'content-type': 'application/x-protobuf', 'x-honeycomb-team': keyFor(environment) },
});

function generatedEvents(seed) {
  const random = seeded(seed);
  const pick = (...options) => options[Math.floor(random() * options.length)];
  return times(300, (trace) => {
    const [idName, parentName] = pick(['trace.trace_id', 'trace.parent_id'], ['traceId', 'parentId']);
    const id = pick(idOf(`${seed} ${trace}`), idOf(`${seed} ${trace}`, 16), `request-${seed}-${trace}`, undefined);
    const firstChild = pick(1, 1, 1, 0);
    const samplerate = pick(undefined, 1, 5);
    return times(pick(1, 2, 4), (index) => ({
      time: new Date(1_700_000_000_000 + Math.floor(random() * 1e9)),
      ...(samplerate && { samplerate }),
      data: JSON.parse(
        JSON.stringify({
          [idName]: id,
          [parentName]: index >= firstChild ? 'parent' : undefined,
          'trace.span_id': `${seed}-${trace}-${index}`,
          'service.name': pick('web', 'web', 'web', 'web', 'db', 'db', 'db', 'db', 'mailer'),
          name: pick('GET /', 'GET /cart', 'query', 'query', 'query', 'POST /pay'),
          duration_ms: random() * 9200,
          size: pick(undefined, undefined, 50, 99, '1', 7.5),
          big: pick(undefined, 1234567.5),
          flag: pick(undefined, true, false, '1'),
          code: pick(undefined, 25, 4, 'x'),
          url: pick(undefined, undefined, '/api/a', '/api/b', '/api/c', '/other'),
          'http.method': pick('GET', 'GET', 'GET', 'GET', 'POST', 'POST', 'PUT'),
          nested: pick(undefined, { a: [1, 'two', null] }),
          'meta.annotation_type': index === 3 ? pick('span_event', 'link') : undefined,
        }),
      ),
    }));
  }).flat();
}

function honeycombRequests() {
  const batch = (dataset, key, type, body, headers = {}) => ({
    path: `/1/batch/${dataset}`,
    body,
    headers: { 'content-type': type, 'x-honeycomb-team': key, ...headers },
  });
  const single = (time, index) => ({
    path: '/1/events/one%20by%2Fone',
    body: JSON.stringify({ 'trace.trace_id': `single-${index}`, index }),
    headers: {
      'content-type': 'application/json',
      'x-hny-team': keyFor('all'),
      'x-honeycomb-samplerate': '3',
      ...(time && { 'x-honeycomb-event-time': time }),
    },
  });
  return [
    batch('web', keyFor('rules'), 'application/json', JSON.stringify(generatedEvents(1))),
    batch('web', keyFor('rules'), 'application/msgpack', zstdCompress(pack(generatedEvents(2))), {
      'content-encoding': 'zstd',
    }),
    batch('web', CLASSIC_KEY, 'application/json', gzipSync(JSON.stringify(generatedEvents(3))), {
      'content-encoding': 'gzip',
    }),
    batch('web', keyFor('keyed'), 'application/x-msgpack', pack(generatedEvents(4))),
    ...['2024-02-29T12:00:00.123456789+05:30', '1700000000.5', '1700000000', '1700000000250', 'soon', undefined].map(
      single,
    ),
  ];
}

function otlpRequests() {
  const file = (name) => jsonRequests(`${CORPUS}/traces/${name}`);
  const odd = {
    list: [1, 'a<b', 2.5, true],
    none: [],
    bytes: Buffer.from('hi'),
    map: { a: { b: { c: { d: { e: { f: { g: 1 } } } } } } },
    negative: -5,
    name: 'own',
  };
  const exception = {
    name: 'exception',
    attributes: { 'exception.type': 'E', 'exception.escaped': true, 'exception.message': 5 },
  };
  return [
    ...['java-python-browser.jsonl', 'tempo-base64-ids.json', 'otlp-example-trace.json'].flatMap(file).map((body) => ({
      ...otlp(body, 'all'),
      headers: { 'content-type': 'application/json', 'x-honeycomb-team': keyFor('all') },
    })),
    // Refinery ignores snake_case keys, so this one goes as protobuf.
    ...file('python-one-large-trace-snake-case.jsonl').map((json) =>
      otlp(Buffer.from(otlpFromJson('traces', Buffer.from(json))), 'all'),
    ),
    ...['otlp-example-logs.json', 'otlp-example-events.json'].map((name) =>
      otlp(Buffer.from(otlpFromJson('logs', readFileSync(`${CORPUS}/traces/${name}`))), 'all', '/v1/logs'),
    ),
    otlp(
      request(
        [
          span({
            trace: 'odd',
            error: true,
            attributes: { ...odd, SampleRate: 2.5 },
            events: [exception],
            links: [{ attributes: { why: 'x' } }],
          }),
        ],
        { resource: {} },
      ),
      'all',
    ),
    otlp(
      request([
        span({
          trace: 'refused',
          events: [{ name: 'exception', attributes: { 'exception.message': 'connection refused' } }],
        }),
        span({ trace: 'linked', links: [{}] }),
      ]),
      'rules',
    ),
    otlp(request([span({ trace: '0000000000000000a3ce929d0e0e4736', durationMs: -1, traceState: 'ot=th:8' })]), 'all'),
    otlp(
      logsRequest([
        { trace: 'odd', body: { a: 1, b: { c: 'x' } }, severityNumber: 17, flags: 1, attributes: odd },
        { body: 'alone', attributes: { sampleRate: 4 } },
      ]),
      'all',
      '/v1/logs',
    ),
  ];
}

const WAIT_SECONDS = 15;

async function run(command, requests, late, extra) {
  const backend = await honeycombBackend();
  const folder = scratchFolder();
  const address = `127.0.0.1:${await freePort()}`;
  const config = {
    General: { ConfigurationVersion: 2, DatasetPrefix: 'old' },
    Network: { ListenAddr: address, PeerListenAddr: `127.0.0.1:${await freePort()}`, HoneycombAPI: backend.url },
    Traces: { SendDelay: `${WAIT_SECONDS}s`, TraceTimeout: `${WAIT_SECONDS}s` },
    Collection: { IncomingQueueSize: 500_000, WorkerCount: 1 },
    RefineryTelemetry: { AddRuleReasonToTrace: true },
    Specialized: { AdditionalAttributes: { cluster: 'blue' } },
    ...extra,
  };
  // Refinery's validator refuses a DeterministicSampler under a rule, though it runs one.
  const args = [
    '--no-validate',
    '-c',
    writeFile(folder, 'config.yaml', config),
    '-r',
    writeFile(folder, 'rules.yaml', { RulesVersion: 2, Samplers: SAMPLERS }),
  ];
  const system = launch(command[0], [...command.slice(1), ...args]);
  await until('it to be ready', () =>
    fetch(`http://${address}/ready`).then(
      ({ ok }) => ok,
      () => false,
    ),
  );
  const send = async (list) => {
    for (const { path, body, headers } of list) {
      const response = await fetch(`http://${address}${path}`, { method: 'POST', body, headers });
      expect([path, response.status, await response.text()]).toEqual([
        path,
        200,
        expect.not.stringMatching(/"status":4/),
      ]);
    }
  };
  await send(requests);
  await sleep(WAIT_SECONDS * 1000 + 4000);
  await send(late);
  await sleep(2000);
  await system.stop();
  return backend.events();
}

const canonical = (value) =>
  JSON.stringify(value, (_, each) =>
    each?.constructor === Object
      ? Object.fromEntries(Object.entries(each).sort())
      : typeof each === 'bigint'
        ? String(each)
        : each,
  );
const identity = ({ time, data }) =>
  [
    time,
    data['trace.span_id'],
    data['meta.trace_id'],
    data['trace.parent_id'],
    data['meta.annotation_type'],
    data.name,
  ].join();

/** Counts the differences by field, with an example of each. */
function differences(theirs, ours) {
  const found = new Map();
  const note = (what, example) =>
    found.set(what, {
      count: (found.get(what)?.count ?? 0) + 1,
      example: found.get(what)?.example ?? canonical(example).slice(0, 400),
    });
  const unmatched = new Map();
  for (const event of ours) unmatched.set(identity(event), [...(unmatched.get(identity(event)) ?? []), event]);
  for (const event of theirs) {
    const candidates = unmatched.get(identity(event)) ?? [];
    const [twin] = candidates.splice(
      Math.max(
        0,
        candidates.findIndex((other) => canonical(other) === canonical(event)),
      ),
      1,
    );
    if (!twin) note('only from Refinery', event);
    const [left, right] = [event, twin ?? event].map(({ data, ...rest }) => ({
      ...data,
      ...Object.fromEntries(Object.entries(rest).map(([name, value]) => [`(${name})`, value])),
    }));
    for (const name of new Set([...Object.keys(left), ...Object.keys(right)])) {
      if (canonical(left[name]) !== canonical(right[name]))
        note(name, { refinery: left[name], tailrace: right[name], of: identity(event) });
    }
  }
  for (const event of [...unmatched.values()].flat()) note('only from tailrace', event);
  return Object.fromEntries(found);
}

async function compare(requests, late, extra = {}) {
  const both = [[REFINERY_BIN], [process.execPath, BIN]];
  const [theirs, ours] = await Promise.all(both.map((command) => run(command, requests, late, extra)));
  console.log(`Refinery sent ${theirs.length} events, tailrace ${ours.length}`);
  // So that weights stay true, a trace that arrives with a weight is not drawn on the same hash: see docs/rules.md.
  const isRedrawn = ({ data }) =>
    data['meta.refinery.original_sample_rate'] > 1 && /deterministic\/chance$/.test(data['meta.refinery.reason']);
  const traceOf = ({ data }) => data['trace.trace_id'] ?? data.traceId ?? data['meta.trace_id'];
  const redrawn = new Set([...theirs, ...ours].filter(isRedrawn).map(traceOf));
  const comparable = (events) => events.filter((event) => !redrawn.has(traceOf(event)));
  console.log(`${comparable(theirs).length} of Refinery's are compared`);
  return { theirs: comparable(theirs), ours: comparable(ours) };
}

/** A batch again, after its verdicts. Roots come last: Refinery counts only what came before a late root. */
function lateRequests() {
  const [first] = honeycombRequests();
  const events = JSON.parse(first.body.replaceAll('"trace.span_id":"', '"trace.span_id":"late-'));
  return [{ ...first, body: JSON.stringify(events.reverse()) }];
}

test('the corpus and generated batches give the same events', { timeout: 300_000 }, async () => {
  const { theirs, ours } = await compare(
    [...honeycombRequests(), ...otlpRequests(), ...demoRequests().map((body) => otlp(body, 'rules'))],
    lateRequests(),
  );
  expect(differences(theirs, ours)).toEqual({});
  const reasons = [...new Set(theirs.map(({ data }) => data['meta.refinery.reason']))];
  const hasDecided = (name) => reasons.some((reason) => new RegExp(`^rules/\\w+/${name}(:|$)`).test(reason));
  expect(RULES.filter(({ Drop, Name }) => !Drop && !hasDecided(Name)).map(({ Name }) => Name)).toEqual([]);
});

test('so does a dry run with all counts, but for fields that tailrace adds', { timeout: 300_000 }, async () => {
  const extra = {
    Debugging: { DryRun: true },
    RefineryTelemetry: { AddRuleReasonToTrace: true, AddCountsToRoot: true },
  };
  const { theirs, ours } = await compare([...honeycombRequests(), ...otlpRequests()], lateRequests(), extra);
  const found = differences(theirs, ours);
  for (const { example } of Object.values(found)) expect(JSON.parse(example)).not.toHaveProperty('refinery');
  expect(Object.keys(found).sort()).toEqual([
    'meta.refinery.dryrun.sample_rate',
    'meta.refinery.original_sample_rate',
    'refinery_kept',
  ]);
});
