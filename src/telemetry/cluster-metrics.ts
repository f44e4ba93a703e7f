import type { Cluster } from '../cluster/cluster.js';
import type { Snapshot } from './snapshot.js';

export function addClusterMetrics(out: Snapshot, { members, router, handOver }: Cluster): void {
  const { forwarded, received, repeats, failures } = router.tally;
  for (const name of ['num_peers', 'num_file_peers'])
    out.gauge(name, 'Nodes in the ring.', members.ring.members.length, {}, 'max');
  const down = [...members.peers.values()].filter(({ isUp, isListed }) => isListed && !isUp).length;
  out.gauge('tailrace_peers_down', 'Listed nodes that do not answer.', down, {}, 'max');
  out.counter('incoming_router_peer', 'Spans passed to the node or worker that owns them.', forwarded);
  out.counter('libhoney_peer_messages_sent', 'Spans passed to the node or worker that owns them.', forwarded);
  out.counter('libhoney_peer_response_20x', 'Spans that their owner took.', forwarded);
  out.counter('libhoney_peer_send_errors', 'Parcels that an owner refused or did not answer.', failures);
  out.counter('peer_router_span', 'Spans taken from another node or worker.', received);
  out.counter(
    'tailrace_spans_repeated_total',
    'Spans that a retry brought again, and that were taken only once.',
    repeats,
  );
  out.counter('tailrace_traces_handed_over_total', 'Waiting traces moved to a new owner.', handOver.tally.traces);
  out.counter('tailrace_verdicts_handed_over_total', 'Verdicts moved to a new owner.', handOver.tally.verdicts);
}
