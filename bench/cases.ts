import type { POLICIES } from './policies.js';
import type { TrafficName } from './traffic.js';

export interface Case {
  traffic: TrafficName;
  policy: keyof typeof POLICIES;
  /** Spans a second. */
  rate: number;
  waitSeconds: number;
  gzip?: boolean;
  grpc?: boolean;
  isAboutMemory?: boolean;
  isFlatOut?: boolean;
  withJournal?: boolean;
  /** Only tailrace runs it. */
  isOwn?: boolean;
  /** Requests go to the nodes or workers in turn. */
  nodes?: number;
  workers?: number;
  /** The last node is stopped with SIGSTOP after the warm-up, and gets no more requests. */
  hasHungNode?: boolean;
  seconds?: number;
  warmUpShare?: number;
}

const usual: Case = { traffic: 'synthetic', policy: 'errors, then 4%', rate: 50_000, waitSeconds: 3 };
const demo: Case = { ...usual, traffic: 'demo', gzip: true, rate: 20_000 };
const sprayed: Case = { ...usual, traffic: 'sprayed', gzip: true, rate: 40_000 };

export const CASES: Record<string, Case> = {
  http: { ...usual, withJournal: true },
  'http-gzip': { ...usual, gzip: true },
  grpc: { ...usual, grpc: true },
  'grpc-gzip': { ...usual, grpc: true, gzip: true },
  'http-100k': { ...usual, rate: 100_000 },
  'eight-rules': { ...usual, policy: 'eight rules' },
  'demo-gzip': { ...usual, traffic: 'demo', gzip: true, rate: 25_000 },
  'keep-all': { ...usual, policy: 'keep all', rate: 25_000 },
  msgpack: { ...usual, traffic: 'msgpack', rate: 25_000 },
  json: { ...usual, traffic: 'json', rate: 15_000 },
  'three-nodes': { ...demo, nodes: 3 },
  'three-nodes-synthetic': { ...sprayed, nodes: 3 },
  'three-nodes-example': { ...demo, nodes: 3, policy: 'rules.example.yaml', isOwn: true },
  'three-nodes-example-synthetic': { ...sprayed, nodes: 3, policy: 'rules.example.yaml', isOwn: true },
  'hung-peer': { ...demo, nodes: 3, hasHungNode: true, isOwn: true },
  'two-workers': { ...demo, workers: 2, isOwn: true },
  'two-workers-synthetic': { ...sprayed, workers: 2, isOwn: true },
  // Nothing is decided until the last span is in.
  memory: { ...usual, rate: 70_000, seconds: 1e6 / 70_000, waitSeconds: 16, isAboutMemory: true, withJournal: true },
  'short-wait': { ...usual, waitSeconds: 2, seconds: 34, warmUpShare: 0.75, isOwn: true },
  'tenfold-wait': { ...usual, waitSeconds: 20, seconds: 34, warmUpShare: 0.75, isOwn: true },
};

export const processesOf = ({ nodes = 1, workers = 1 }: Case) => nodes * workers;
