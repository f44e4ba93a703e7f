// Starts each system as a real process, with equal rules and waits, and every address on loopback.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { scratchFolder } from '../test/support/cleanup.js';
import { BIN, freePort, launch, until, writeFile } from '../test/support/process.js';
import { type Case, processesOf } from './cases.js';
import { POLICIES } from './policies.js';

const here = (file: string) => fileURLToPath(new URL(file, import.meta.url));

export interface Place {
  http: string;
  grpc: string;
  backend: string;
  folder: string;
  peer: string;
  otherPeers: string[];
}

/** The part of the config that tailrace and Refinery share. */
function refineryConfig({ waitSeconds }: Case, { http, grpc, backend, peer, otherPeers }: Place) {
  return {
    General: { ConfigurationVersion: 2 },
    Network: { ListenAddr: http, PeerListenAddr: peer, HoneycombAPI: backend },
    ...(otherPeers.length > 0 && {
      PeerManagement: { Type: 'file', Identifier: '127.0.0.1', Peers: otherPeers.map((other) => `http://${other}`) },
    }),
    GRPCServerParameters: { ListenAddr: grpc },
    Traces: { SendDelay: `${waitSeconds}s`, TraceTimeout: `${waitSeconds}s`, MaxExpiredTraces: 100_000 },
  };
}

function files(folder: string, config, { policy }: Case) {
  return [
    '-c',
    writeFile(folder, 'config.yaml', config),
    '-r',
    writeFile(folder, 'rules.yaml', POLICIES[policy].rules),
  ];
}

function tailrace(bench: Case, place: Place, { extra = {}, node = process.execPath, main = BIN } = {}) {
  const exporter =
    bench.traffic === 'msgpack'
      ? { Type: 'honeycomb' }
      : { Type: 'otlp-http', Endpoint: place.backend, Compression: 'none' };
  const config = {
    ...refineryConfig(bench, place),
    Exporters: [exporter],
    Collection: { WorkerCount: bench.workers ?? 1 },
    ...extra,
  };
  const profiling = process.env.BENCH_NODE_ARGS?.match(/\S+/g) ?? [];
  return launch(node, [
    ...profiling,
    ...(bench.isFlatOut ? ['--import', here('stall-probe.mjs')] : []),
    main,
    ...files(place.folder, config, bench),
  ]);
}

/** More memory for less CPU. Where memory is what is measured, the peers run on their defaults. */
const tuned = ({ isAboutMemory }: Case, env) => (isAboutMemory ? {} : env);

export const SYSTEMS = {
  tailrace: { start: tailrace, serves: () => true },
  /** As many single nodes as the case has processes, each deciding on its own part: the least that a cluster could cost. */
  unconnected: {
    serves: (bench: Case) => processesOf(bench) > 1,
    start: (bench: Case, place: Place) => tailrace({ ...bench, workers: 1 }, { ...place, otherPeers: [] }),
  },
  'tailrace+journal': {
    serves: ({ withJournal }: Case) => withJournal,
    start: (bench: Case, place: Place) =>
      tailrace(bench, place, { extra: { Storage: { Path: join(place.folder, 'data') } } }),
  },
  'tailrace+lts': {
    serves: () => Boolean(process.env.NODE_LTS_BIN),
    start: (bench: Case, place: Place) => tailrace(bench, place, { node: process.env.NODE_LTS_BIN }),
  },
  /** Another build of tailrace, to show what a change costs. */
  baseline: {
    serves: () => Boolean(process.env.BASELINE_MAIN),
    start: (bench: Case, place: Place) => tailrace(bench, place, { main: process.env.BASELINE_MAIN }),
  },
  floor: {
    serves: ({ traffic, grpc, nodes }: Case) => !grpc && !nodes && (traffic === 'synthetic' || traffic === 'demo'),
    start: (_: Case, { http }: Place) => launch(process.execPath, [here('floor.mjs'), http.split(':')[1]]),
  },
  Refinery: {
    serves: ({ policy }: Case) => Boolean(process.env.REFINERY_BIN) && policy !== 'keep all',
    start(bench: Case, place: Place) {
      // On its default queue it acknowledges and drops, and looks fast.
      const config = {
        ...refineryConfig(bench, place),
        Collection: { IncomingQueueSize: 1_000_000, PeerQueueSize: 1_000_000 },
      };
      const env = tuned(bench, { GOGC: '400', ...(!bench.isFlatOut && { GOMAXPROCS: '1' }) });
      return launch(process.env.REFINERY_BIN, files(place.folder, config, bench), { env });
    },
  },
  Collector: {
    serves: ({ traffic, nodes }: Case) => Boolean(process.env.COLLECTOR_BIN) && !nodes && traffic !== 'msgpack',
    start(bench: Case, { http, grpc, backend, folder }: Place) {
      const config = {
        receivers: {
          otlp: { protocols: { http: { endpoint: http }, grpc: { endpoint: grpc, max_recv_msg_size_mib: 64 } } },
        },
        processors: {
          tail_sampling: {
            decision_wait: `${bench.waitSeconds}s`,
            num_traces: 500_000,
            sample_on_first_match: true,
            policies: POLICIES[bench.policy].collector,
          },
          batch: { send_batch_size: 500, timeout: '100ms' },
        },
        exporters: { otlphttp: { endpoint: backend, compression: 'none' } },
        service: {
          telemetry: { metrics: { level: 'none' }, logs: { level: 'error' } },
          pipelines: {
            traces: { receivers: ['otlp'], processors: ['tail_sampling', 'batch'], exporters: ['otlphttp'] },
          },
        },
      };
      return launch(process.env.COLLECTOR_BIN, ['--config', writeFile(folder, 'config.yaml', config)], {
        env: tuned(bench, { GOGC: '400' }),
      });
    },
  },
};

export type SystemName = keyof typeof SYSTEMS;

const freeAddress = async () => `127.0.0.1:${await freePort()}`;

export async function startNodes(name: SystemName, bench: Case, backend: string) {
  const peers: string[] = [];
  while (peers.length < (name === 'unconnected' ? processesOf(bench) : (bench.nodes ?? 1)))
    peers.push(await freeAddress());
  const othersOf = (peer: string) => peers.filter((other) => other !== peer);
  const nodes = await Promise.all(
    peers.map((peer) => startNode(name, bench, { backend, peer, otherPeers: othersOf(peer) })),
  );
  // For them to find each other.
  if (processesOf(bench) > 1) await sleep(2000);
  return nodes;
}

async function startNode(name: SystemName, bench: Case, given: Omit<Place, 'http' | 'grpc' | 'folder'>) {
  const place = { ...given, http: await freeAddress(), grpc: await freeAddress(), folder: scratchFolder() };
  const run = await SYSTEMS[name].start(bench, place);
  await until(`${name} to listen`, () => {
    if (run.child.exitCode !== null) throw new Error(`${name} exited: ${run.stdout}${run.stderr}`);
    return fetch(`http://${place.http}/alive`).then(Boolean, () => false);
  });
  return { ...place, run };
}
