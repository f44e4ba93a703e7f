import { scratchFolder } from './cleanup.js';
import { freePort, launch, startTailrace, until } from './process.js';
import { program } from './programs.js';
import { times } from './rig.js';

export const REDIS = program('redis-server');

export async function startRedis(port, ...args) {
  const run = launch(REDIS, ['--bind', '127.0.0.1', '--port', String(port), '--save', '', ...args], {
    cwd: scratchFolder(),
  });
  await until('Redis', () => run.stdout.includes('Ready to accept'));
  return run;
}

/** Places for `count` nodes. A node that is started again in its place has the same address and storage. */
export async function clusterOf(
  count,
  { config = {}, rules = undefined, withRedis = false, withStorage = false } = {},
) {
  const places = [];
  for (let index = 0; index < count; index++)
    places.push({ port: await freePort(), peerPort: await freePort(), folder: scratchFolder() });
  const redisPort = await freePort();
  const cluster = {
    places,
    redisPort,
    redis: withRedis ? await startRedis(redisPort) : undefined,
    nodes: [],
    /** What a load balancer would send to. */
    serving: new Set(),
    configOf(index, extra = {}) {
      const { port, peerPort } = places[index];
      const membership = withRedis
        ? { Type: 'redis' }
        : { Peers: places.map((place) => `http://127.0.0.1:${place.peerPort}`) };
      return {
        ...config,
        ...(withStorage && { Storage: { Path: 'data' } }),
        ...extra,
        Network: { ...config.Network, ListenAddr: `127.0.0.1:${port}`, PeerListenAddr: `127.0.0.1:${peerPort}` },
        PeerManagement: { Secret: 'peer-secret', ...membership, ...config.PeerManagement, ...extra.PeerManagement },
        RedisPeerManagement: { Host: `127.0.0.1:${redisPort}`, ...config.RedisPeerManagement },
      };
    },
    async start(index, extra = {}, main = undefined) {
      cluster.nodes[index] = await startTailrace({
        config: cluster.configOf(index, extra),
        rules,
        folder: places[index].folder,
        main,
      });
      cluster.serving.add(index);
      return cluster.nodes[index];
    },
    async startAll(upTo = count, main = undefined) {
      await Promise.all(times(upTo, (index) => cluster.start(index, {}, main)));
      await cluster.settled();
      return cluster.nodes;
    },
    stop(index, signal = 'SIGTERM') {
      cluster.serving.delete(index);
      return cluster.nodes[index].stop(signal);
    },
    /** Until every serving node has all serving nodes in a settled ring. */
    settled: () =>
      until(
        'the cluster to settle',
        async () => {
          const reports = await Promise.all(
            [...cluster.serving].map(async (index) => (await cluster.nodes[index].query('/cluster')).json()),
          );
          return reports.every(
            ({ settled, members }) =>
              settled && members.filter(({ share }) => share > 0).length === cluster.serving.size,
          );
        },
        60_000,
      ),
    turn: 0,
    anyUrl: () => cluster.nodes[[...cluster.serving][cluster.turn++ % cluster.serving.size]].url,
    async sum(name, ...labels) {
      const all = await Promise.all([...cluster.serving].map((index) => cluster.nodes[index].metrics()));
      return all.reduce((total, metric) => total + (metric(name, ...labels) ?? 0), 0);
    },
  };
  return cluster;
}
