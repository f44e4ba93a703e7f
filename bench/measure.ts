import { setTimeout as sleep } from 'node:timers/promises';
import { Scanner } from '../src/formats/scanner.js';
import { httpBackend } from '../test/support/backends.js';
import { cleanUp } from '../test/support/cleanup.js';
import { times, total } from '../test/support/rig.js';
import { countBytesThrough, cpuMicros, memoryMiB } from '../test/support/usage.js';
import { type Case, processesOf } from './cases.js';
import { grpcClient, httpClient, inTurn, sendAtRate } from './sender.js';
import { type SystemName, startNodes } from './systems.js';
import type { Request } from './traffic.js';

export interface Measurement {
  cpuMicrosPerSpan: number;
  peerBytesPerSpan: number;
  peakMiB: number;
  p99Ms: number;
  stallMs: number;
  keptPercent: number;
  refused: number;
}

/** Enough that each worker has some of them at all times. */
const SENDERS_FOR_A_PROCESS = 4;
const scanner = new Scanner();

export const quantile = (values: number[], share: number) =>
  values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];

/** Counts the spans that arrive, by OTLP or as Honeycomb events. */
async function countingBackend() {
  const counted = { spans: 0 };
  const count = ({ url, body }) => {
    if (url.startsWith('/v1/')) {
      counted.spans += scanner.scan('traces', body).count;
      return undefined;
    }
    const events = scanner.scan('events', body).count;
    counted.spans += events - (body.toString('latin1').split('meta.annotation_type').length - 1);
    return { headers: { 'content-type': 'application/json' }, body: `[${Array(events).fill('{"status":202}')}]` };
  };
  return { counted, url: (await httpBackend(count, { keep: false })).url };
}

function clientFor({ grpc, gzip = false, traffic }: Case, place) {
  if (grpc) return grpcClient(place.grpc, gzip);
  if (traffic === 'msgpack') return httpClient(place.http, '/1/batch/bench', 'application/msgpack', gzip);
  return httpClient(place.http, '/v1/traces', traffic === 'json' ? 'application/json' : 'application/x-protobuf', gzip);
}

/** One run of one system: the first `warmUpShare` of the requests warm it up, and the rest are measured. */
export async function measure(
  name: SystemName,
  bench: Case,
  requests: Request[],
  warmUpShare: number,
): Promise<Measurement> {
  try {
    const { counted, url } = await countingBackend();
    const nodes = await startNodes(name, bench, url);
    const [system] = nodes;
    const ofAll = (read: (pid: number) => number) =>
      total(
        nodes.map(({ run }) => run.child.pid),
        read,
      );
    const senders = processesOf(bench) > 1 ? SENDERS_FOR_A_PROCESS * processesOf(bench) : 1;
    const clients = times(senders, (index) => clientFor(bench, nodes[index % nodes.length]));
    const hung = bench.hasHungNode ? nodes.at(-1) : undefined;
    const split = Math.floor(requests.length * warmUpShare);
    const warmUp = await sendAtRate(inTurn(clients), requests.slice(0, split), bench.rate);
    const probeStalls = () => bench.isFlatOut && name.startsWith('tailrace') && system.run.child.kill('SIGUSR2');
    probeStalls();
    hung?.run.child.kill('SIGSTOP');
    const answering = clients.filter((_, index) => nodes[index % nodes.length] !== hung);
    const peerBytes = bench.nodes ? await countBytesThrough(nodes.map(({ peer }) => peer)) : () => Number.NaN;
    const before = ofAll(cpuMicros);
    const sent = await sendAtRate(inTurn(answering), requests.slice(split), bench.rate);
    const cpuMicrosPerSpan = (ofAll(cpuMicros) - before) / sent.acknowledged;
    const peerBytesPerSpan = (await peerBytes()) / sent.acknowledged;
    hung?.run.child.kill('SIGCONT');
    const peakMiB = ofAll(memoryMiB);
    probeStalls();
    await inTurn(clients).close();
    // Refinery loses its waiting traces when it is stopped, so it gets the time to decide them.
    if (name === 'Refinery') await sleep(bench.waitSeconds * 1000 + 1000);
    await Promise.race([Promise.all(nodes.map(({ run }) => run.stop())), sleep(20_000, undefined, { ref: false })]);
    return {
      cpuMicrosPerSpan,
      peerBytesPerSpan,
      peakMiB,
      p99Ms: quantile(sent.latenciesMs, 0.99),
      stallMs: Number(/longest stall (\S+)/.exec(system.run.stderr)?.[1]),
      keptPercent: (100 * counted.spans) / (warmUp.acknowledged + sent.acknowledged),
      refused: warmUp.refused + sent.refused,
    };
  } finally {
    await cleanUp();
  }
}
