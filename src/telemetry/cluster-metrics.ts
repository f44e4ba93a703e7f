import type { Cluster } from '../cluster/cluster.js';
import type { Snapshot } from './snapshot.js';

export function addClusterMetrics(out: Snapshot, cluster: Cluster): void {
  const { members, forwarder, handOver, linkTally: links } = cluster;
  const { forwarded, received, repeats, failures } = forwarder.tally;
  for (const name of ['num_peers', 'num_file_peers'])
    out.gauge(name, 'Nodes in the ring.', members.ring.members.length, {}, 'max');
  const down = [...members.peers.values()].filter(({ isUp, isListed }) => isListed && !isUp).length;
  out.gauge('tailrace_peers_down', 'Listed nodes that do not answer.', down, {}, 'max');
  out.gauge(
    'tailrace_cluster_unsettled',
    '1 while decisions wait for other processes.',
    cluster.isSettled ? 0 : 1,
    {},
    'max',
  );
  for (const name of ['incoming_router_peer', 'libhoney_peer_messages_sent', 'libhoney_peer_response_20x'])
    out.counter(name, 'Spans announced or sent to another node or worker.', forwarded + links.announced);
  out.counter(
    'libhoney_peer_send_errors',
    'Links that broke, and parcels that a peer did not take.',
    failures + links.failures,
  );
  out.counter('peer_router_span', 'Spans that another node or worker announced or sent.', received + links.heard);
  out.counter(
    'tailrace_link_sent_bytes_total',
    'Bytes of digests and verdicts sent to other processes.',
    links.sentBytes,
  );
  out.counter('tailrace_spans_repeated_total', 'Spans that a peer sent again, and that were taken only once.', repeats);
  out.counter('tailrace_traces_handed_over_total', 'Waiting traces moved to another node.', handOver.tally.traces);
  out.counter(
    'tailrace_verdicts_handed_over_total',
    "Verdicts passed to a trace's new judge.",
    handOver.tally.verdicts + links.recalled,
  );
}
