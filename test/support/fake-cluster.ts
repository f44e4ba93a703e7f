// Real cores and the real peer protocol, on one fake clock and a network whose every message takes its own time.
import { pooledCopy } from '../../src/base/buffer-pool.js';
import { ManualClock, sleepOn } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { Refusal } from '../../src/base/refusal.js';
import { Cluster } from '../../src/cluster/cluster.js';
import { Link } from '../../src/cluster/link.js';
import { ASK_PATH, unpackParcels } from '../../src/cluster/protocol.js';
import { ANONYMOUS } from '../../src/formats/record.js';
import { request } from './otlp.js';
import { rig } from './rig.js';

const STEP_MS = 5;
const LEAVE_MS = 15_000;

/** Counts work in flight, as a listener does that waits for it before it closes. */
function door() {
  const inFlight = new Set();
  const self = {
    isOpen: true,
    async serve(work) {
      if (!self.isOpen) throw Object.assign(new Error('refused'), { code: 'ECONNREFUSED' });
      const running = (async () => work())();
      inFlight.add(running);
      return running.finally(() => inFlight.delete(running));
    },
    async close() {
      self.isOpen = false;
      await Promise.allSettled(inFlight);
    },
  };
  return self;
}

async function take({ cluster, pipeline }, { note, bytes }) {
  try {
    if (note.kind === 'verdicts') await cluster.takeVerdicts(bytes, note);
    else await cluster.takeSpans({ ...note, body: pooledCopy(pipeline.pool, bytes) }, note);
    return null;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { kind: error.kind, message: error.message };
  }
}

export function fakeCluster(settings, delayMs) {
  const clock = new ManualClock(1_700_000_000_000);
  const nodes = new Map();
  const everStarted = [];
  const listed = new Set();
  const travel = () => sleepOn(clock, delayMs());

  const clientOf = (name) => ({
    async request(_method, path, _headers, pieces) {
      const body = Buffer.concat(pieces);
      await travel();
      const node = nodes.get(name);
      const answer = await node.peerPort.serve(() =>
        path === ASK_PATH
          ? node.cluster.answer(JSON.parse(body))
          : Promise.all(unpackParcels(body).map((parcel) => take(node, parcel))),
      );
      await travel();
      return { status: 200, body: JSON.stringify(answer) };
    },
    close: async () => {},
  });

  function directoryOf(name) {
    let addresses = [];
    let isClosed = false;
    return {
      addresses: () => addresses,
      async refresh() {
        await travel();
        if (isClosed) return;
        listed.add(name);
        addresses = [...listed];
      },
      async close() {
        isClosed = true;
        listed.delete(name);
      },
    };
  }

  return {
    clock,
    /** The names that a load balancer would send to. */
    serving: new Set(),
    async start(name) {
      const node = { ...rig({ settings, clock }), frontDoor: door(), peerPort: door() };
      node.cluster = new Cluster({
        name,
        instance: `${name} ${everStarted.push(node)}`,
        workers: { index: 0, count: 1, siblings: new Map() },
        core: node.core,
        log: silentLog,
        keep: (arrival) => node.pipeline.accept(arrival),
        secured: () => undefined,
        linkTo: (address) => new Link(() => clientOf(address)),
      });
      nodes.set(name, node);
      await node.cluster.join(directoryOf(name));
      this.serving.add(name);
    },
    async stop(name) {
      const { frontDoor, peerPort, cluster, pipeline } = nodes.get(name);
      this.serving.delete(name);
      await frontDoor.close();
      await cluster.leave(LEAVE_MS);
      cluster.stop();
      await peerPort.close();
      await pipeline.drain(LEAVE_MS);
    },
    post(name, spans) {
      const { frontDoor, cluster, pipeline } = nodes.get(name);
      const body = pooledCopy(pipeline.pool, request(spans));
      return frontDoor.serve(() => cluster.router.route({ format: 'traces', origin: ANONYMOUS, body }));
    },
    /** Moves the clock until `story` is over. */
    async play(story) {
      let isOver = false;
      const told = story().finally(() => {
        isOver = true;
      });
      told.catch(() => {});
      while (!isOver) {
        clock.advance(STEP_MS);
        await new Promise(setImmediate);
      }
      return told;
    },
    spans: () => everStarted.flatMap((node) => node.spans()),
  };
}
