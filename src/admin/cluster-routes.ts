import type { FastifyInstance } from 'fastify';
import type { Cluster } from '../cluster/cluster.js';
import { positionOf } from '../cluster/ring.js';
import { parseId } from '../formats/trace-id.js';
import type { TraceReport } from './trace-report.js';

export interface ClusterReport {
  readonly self: string;
  readonly workers: number;
  /** False while traces are moving. */
  readonly settled: boolean;
  readonly members: {
    name: string;
    state: 'serving' | 'leaving' | 'damped' | 'down';
    share: number;
    stress?: number;
  }[];
}

export function clusterReport({ members, topology, custody }: Cluster): ClusterReport {
  const { ring } = members;
  const shareOf = (name: string) => (ring.members.includes(name) ? 1 / ring.members.length : 0);
  const peers = [...members.peers].map(
    ([address, { status, isUp, isServing, isListed }]): ClusterReport['members'][number] => ({
      name: status?.name ?? address,
      state: isServing ? 'serving' : !isUp ? 'down' : status?.isLeaving || !isListed ? 'leaving' : 'damped',
      share: isServing ? shareOf(status?.name ?? address) : 0,
      stress: isUp ? status?.stress : undefined,
    }),
  );
  const own = {
    name: topology.name,
    state: members.isLeaving ? 'leaving' : 'serving',
    share: shareOf(topology.name),
  } as const;
  // A node that is listed under two addresses is one member.
  const byName = new Map([own, ...peers].map((member) => [member.name, member]));
  return {
    self: topology.name,
    workers: topology.workers.count,
    settled: !members.directory || !custody.isChanging,
    members: [...byName.values()].sort((a, b) => a.name.localeCompare(b.name)),
  };
}

export function addClusterRoutes(query: FastifyInstance, cluster: Cluster, token: () => string | undefined): void {
  query.get('/cluster', () => clusterReport(cluster));
  query.get<{ Params: { id: string } }>('/trace/:id', async ({ params: { id } }) => {
    const node = cluster.members.ring.ownerAt(positionOf(parseId(id), 0)) ?? cluster.topology.name;
    const reports = await cluster.askNode<TraceReport>(node, { topic: 'trace', subject: id, token: token() });
    return { traceID: id, node, ...(reports.find(({ state }) => state !== 'unknown') ?? reports[0]) };
  });
}
