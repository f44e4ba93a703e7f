// Requests are encoded before a run starts, so the sender does next to nothing while it lasts.

import { gzipSync } from 'node:zlib';
import { otlpToJson } from '../src/formats/otlp/to-json.js';
import { Scanner } from '../src/formats/scanner.js';
import { demoRequests } from '../test/support/corpus.js';
import { pack } from '../test/support/honeycomb.js';
import { encode, idOf, keyValues, span } from '../test/support/otlp.js';
import { seeded, times } from '../test/support/rig.js';

export interface Request {
  body: Buffer;
  spans: number;
}

const SERVICES = ['frontend', 'checkout', 'payments', 'inventory'];
const ROUTES = times(20, (index) => `/api/v2/resource-${index}/:id`);
const TRACES_PER_REQUEST = 51;
const TEMPLATES = 100;
const ERROR_SHARE = 0.01;

/** Ten spans of ten attributes over four services: about 410 bytes a span. */
function syntheticTrace(seed: string, random: () => number) {
  const failing = random() < ERROR_SHARE ? Math.floor(random() * 10) : -1;
  const route = ROUTES[Math.floor(ROUTES.length * random() ** 2)];
  return times(10, (index) => ({
    service: SERVICES[Math.floor(index * 0.4)],
    trace: idOf(seed),
    id: idOf(`${seed}/${index}`, 16),
    parent: index === 0 ? '' : idOf(`${seed}/${index >> 1}`, 16),
    name: `GET ${route}`,
    kind: index % 2 === 0 ? 2 : 3,
    durationMs: 1 + 200 * random(),
    error: index === failing,
    attributes: {
      'http.request.method': 'GET',
      'http.route': route,
      'http.response.status_code': index === failing ? 500 : 200,
      'url.scheme': 'https',
      'server.address': `${SERVICES[index % 4]}.internal`,
      'server.port': 8443,
      'user.id': `user-${Math.floor(random() * 1e6)}`,
      'request.id': idOf(`${seed}:${index}`, 24),
      'cache.hit': random() < 0.5,
      'queue.wait_ms': random() * 10,
    },
  }));
}

function syntheticBatches() {
  const random = seeded(1);
  return times(TEMPLATES, (batch) =>
    times(TRACES_PER_REQUEST, (trace) => syntheticTrace(`${batch}/${trace}`, random)).flat(),
  );
}

/** The same, but with a third of each trace in each of three requests in a row. */
function sprayedBatches() {
  const batches = syntheticBatches();
  return times(TEMPLATES - (TEMPLATES % 3), (batch) => {
    const first = batch - (batch % 3);
    return batches
      .slice(first, first + 3)
      .flat()
      .filter((_, position) => position % 3 === batch % 3);
  });
}

function asOtlp(spans) {
  const resourceSpans = SERVICES.map((service) => ({
    resource: {
      attributes: keyValues({ 'service.name': service, 'service.version': '1.4.2', 'host.name': `${service}-7d9f8` }),
    },
    scopeSpans: [
      { scope: { name: 'bench', version: '1.0.0' }, spans: spans.filter((each) => each.service === service).map(span) },
    ],
  }));
  return encode({ resourceSpans });
}

function asEvents(spans) {
  const events = spans.map(({ service, trace, id, parent, name, durationMs, error, attributes }) => ({
    time: new Date(1_700_000_000_000),
    samplerate: 1,
    data: {
      'trace.trace_id': trace,
      'trace.span_id': id,
      ...(parent && { 'trace.parent_id': parent }),
      'service.name': service,
      name,
      duration_ms: durationMs,
      ...(error && { error }),
      ...attributes,
    },
  }));
  return pack(events);
}

/** A request, and where in it the trace ids begin. */
interface Template extends Request {
  idOffsets: number[];
  idsAreText: boolean;
}

function protobufTemplate(body: Buffer): Template {
  const { count, rows } = new Scanner().scan('traces', body);
  const id = Buffer.alloc(16);
  const idOffsets = times(count, (record) => {
    for (let word = 0; word < 4; word++) id.writeInt32BE(rows[record * 8 + word], word * 4);
    return body.indexOf(id, rows[record * 8 + 4]);
  });
  return { body, spans: count, idOffsets, idsAreText: false };
}

function textTemplate(body: Buffer, before: RegExp): Template {
  const idOffsets = [...body.toString('latin1').matchAll(before)].map((match) => match.index + match[0].length);
  return { body, spans: idOffsets.length, idOffsets, idsAreText: true };
}

const TEMPLATE_SETS = {
  synthetic: () => syntheticBatches().map((spans) => protobufTemplate(asOtlp(spans))),
  sprayed: () => sprayedBatches().map((spans) => protobufTemplate(asOtlp(spans))),
  msgpack: () => syntheticBatches().map((spans) => textTemplate(asEvents(spans), /trace\.trace_id../gs)),
  demo: () => demoRequests().map(protobufTemplate),
  json: () =>
    syntheticBatches().map((spans) =>
      textTemplate(Buffer.from(JSON.stringify(otlpToJson('traces', asOtlp(spans)))), /"traceId":"/g),
    ),
};

export type TrafficName = keyof typeof TEMPLATE_SETS;
const templates = new Map<TrafficName, Template[]>();

/** At least `spans` spans. Each pass over the templates gets fresh trace ids. */
export function traffic(name: TrafficName, spans: number, gzip = false): Request[] {
  if (!templates.has(name)) templates.set(name, TEMPLATE_SETS[name]());
  const set = templates.get(name) ?? [];
  const requests: Request[] = [];
  for (let made = 0; made < spans; made += requests[requests.length - 1].spans) {
    const template = set[requests.length % set.length];
    const salt = Buffer.from(idOf(`pass ${Math.floor(requests.length / set.length)}`), 'hex');
    const body = Buffer.from(template.body);
    for (const at of template.idOffsets) {
      // Every byte changes, since some samplers look only at one end of an id.
      if (template.idsAreText)
        body.write(
          Buffer.from(
            Buffer.from(body.toString('latin1', at, at + 32), 'hex').map((byte, index) => byte ^ salt[index]),
          ).toString('hex'),
          at,
          'latin1',
        );
      else for (let index = 0; index < 16; index++) body[at + index] ^= salt[index];
    }
    requests.push({ body: gzip ? gzipSync(body, { level: 1 }) : body, spans: template.spans });
  }
  return requests;
}
