import type { FastifyInstance } from 'fastify';
import type { Cluster } from '../cluster/cluster.js';
import { positionOf } from '../cluster/membership/ring.js';
import { parseId } from '../formats/trace-id.js';
import type { TraceReport } from './trace-report.js';

export interface ClusterReport {
  readonly self: string;
  readonly workers: number;
  /** False while decisions wait for the nodes to agree, or for one that has fallen silent. */
  readonly settled: boolean;
  readonly members: {
    name: string;
    state: 'serving' | 'leaving' | 'damped' | 'down';
    share: number;
    stress?: number;
  }[];
}

export function clusterReport({ members, topology, isSettled }: Cluster): ClusterReport {
  const { ring } = members;
  const shareOf = (name: string) => (ring.members.includes(name) ? 1 / ring.members.length : 0);
  const peers = [...members.peers].map(([address, { status, isUp, isServing }]): ClusterReport['members'][number] => {
    const name = status?.name ?? address;
    const share = isUp ? shareOf(name) : 0;
    const state = !isUp ? 'down' : !isServing ? 'leaving' : share > 0 ? 'serving' : 'damped';
    return { name, state, share, stress: isUp ? status?.stress : undefined };
  });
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
    settled: isSettled,
    members: [...byName.values()].sort((a, b) => a.name.localeCompare(b.name)),
  };
}

export function addClusterRoutes(query: FastifyInstance, cluster: Cluster, token: () => string | undefined): void {
  query.get('/cluster', () => clusterReport(cluster));
  query.get<{ Params: { id: string } }>('/trace/:id', async ({ params: { id } }) => {
    const node = cluster.members.ring.ownerAt(positionOf(parseId(id), 0)) ?? cluster.topology.name;
    const question = { topic: 'trace', subject: id, token: token() };
    const reports = await cluster.inquiries.askNode<TraceReport>(node, question);
    // The workers that held its spans know its fate too, but only its judge knows why.
    const best = reports.find(({ reason }) => reason) ?? reports.find(({ state }) => state !== 'unknown');
    return { traceID: id, node, ...(best ?? reports[0]) };
  });
}
