// What the real ring does with seeded trace ids at each size of cluster. docs/cluster.md has the table.
import { positionOf, Ring } from '../src/cluster/membership/ring.js';
import { Random } from '../src/loadgen/random.js';

const TRACES = 1_024_000;
/** A batch of 512 spans from one service, which has 4 spans in each trace. */
const TRACES_PER_REQUEST = 128;

const random = new Random('ring');
const positions = Array.from({ length: TRACES }, () =>
  positionOf(
    Int32Array.from({ length: 4 }, () => random.next() * 2 ** 32),
    0,
  ),
);
const ringOf = (nodes: number) => new Ring(Array.from({ length: nodes }, (_, node) => `http://tailrace-${node}:8081`));
const percent = (traces: number) => `${((100 * traces) / TRACES).toFixed(1)}%`;

console.log('| Nodes | Busiest against the mean | Forwarded | Moved by a join | Peers that one request reaches |');
console.log('|---|---|---|---|---|');
for (const nodes of [2, 3, 10, 30, 100]) {
  const [ring, grown] = [ringOf(nodes), ringOf(nodes + 1)];
  const [self] = ring.members;
  const owners = positions.map((position) => ring.ownerAt(position));
  const loads = new Map();
  for (const owner of owners) loads.set(owner, (loads.get(owner) ?? 0) + 1);
  const moved = positions.filter((position, trace) => grown.ownerAt(position) !== owners[trace]).length;
  let reached = 0;
  for (let first = 0; first < TRACES; first += TRACES_PER_REQUEST)
    reached += new Set([self, ...owners.slice(first, first + TRACES_PER_REQUEST)]).size - 1;
  const cells = [
    nodes,
    ((Math.max(...loads.values()) * nodes) / TRACES).toFixed(3),
    percent(TRACES - loads.get(self)),
    percent(moved),
    ((reached * TRACES_PER_REQUEST) / TRACES).toFixed(0),
  ];
  console.log(`| ${cells.join(' | ')} |`);
}
