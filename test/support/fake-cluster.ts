// Real engines, journals and peer protocols, with a fake clock, network and disks.
import { pooledCopy } from '../../src/base/buffer-pool.js';
import { sleepOn } from '../../src/base/clock.js';
import { silentLog } from '../../src/base/log.js';
import { getOrAdd } from '../../src/base/maps.js';
import { Refusal } from '../../src/base/refusal.js';
import { PeerClient } from '../../src/cluster/calls/peer-client.js';
import { ASK_PATH, unpackParcels } from '../../src/cluster/calls/protocol.js';
import { Cluster } from '../../src/cluster/cluster.js';
import { ANONYMOUS } from '../../src/formats/record.js';
import { FakeDisk } from './fake-disk.js';
import { FakeNetwork } from './fake-network.js';
import { request } from './otlp.js';
import { rig, times } from './rig.js';

const LEAVE_MS = 15_000;
const DIAL_MS = 5000;

/** Counts work in flight, as a listener does that waits for it before it closes. */
function door() {
  const inFlight = new Set();
  return {
    isOpen: false,
    serve(work) {
      const running = (async () => work())();
      inFlight.add(running);
      return running.finally(() => inFlight.delete(running));
    },
    async close() {
      this.isOpen = false;
      await Promise.allSettled(inFlight);
    },
  };
}

async function take({ cluster, pipeline }, { note, bytes }) {
  try {
    if (note.kind === 'verdicts') cluster.takeVerdicts(bytes, note);
    else await cluster.takeSpans({ ...note, body: pooledCopy(pipeline.pool, bytes) }, note);
    return null;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return { kind: error.kind, message: error.message };
  }
}

export class FakeCluster {
  network;
  /** The workers of each node. */
  nodes = new Map();
  everStarted = [];
  /** Told of each process as it starts. */
  onStart = (_process) => {};
  private readonly listed = new Set();
  private readonly disks = new Map();
  private turn = 0;

  constructor(
    public settings,
    private readonly delayMs,
  ) {
    this.network = new FakeNetwork(delayMs);
  }

  /** The processes that a load balancer would send to. */
  get serving() {
    return [...this.nodes.values()].flat().filter(({ state, frontDoor }) => state === 'running' && frontDoor.isOpen);
  }

  wait(ms) {
    return sleepOn(this.network.clock, ms);
  }

  async start(name, workers = 1) {
    const instance = `${name} ${this.everStarted.length}`;
    this.nodes.set(name, []);
    await Promise.all(times(workers, (index) => this.startWorker(name, index, workers, instance)));
  }

  /** Starts a worker that was killed, as its supervisor would. */
  restart({ node, index, workers, instance }) {
    return this.startWorker(node, index, workers, instance);
  }

  kill(process) {
    process.kill();
    process.disk?.crashAfter(0);
  }

  stop(name) {
    const stopWorker = async (process) => {
      await process.frontDoor.close();
      process.parting = await process.cluster.leave(LEAVE_MS);
      process.cluster.stop();
      await process.peerPort.close();
      await process.pipeline.drain(LEAVE_MS, process.parting);
      process.kill();
    };
    return Promise.all(this.nodes.get(name).map(stopWorker));
  }

  post({ frontDoor, cluster, pipeline }, spans) {
    const body = pooledCopy(pipeline.pool, request(spans));
    return frontDoor.serve(() => cluster.forwarder.route({ format: 'traces', origin: ANONYMOUS, body }));
  }

  spans(exporter = undefined) {
    return this.everStarted.flatMap((process) => process.spans(exporter));
  }

  private async startWorker(name, index, workers, instance) {
    const { settings } = this;
    const process = this.network.process(name);
    const disk = settings.config.Storage.Path && getOrAdd(this.disks, `${name} ${index}`, () => new FakeDisk()).mount();
    const parts = rig({ settings, clock: process.clock, disk, workers });
    Object.assign(process, parts, { index, workers, instance, disk, frontDoor: door(), peerPort: door() });
    const others = times(workers, (other) => other).filter((other) => other !== index);
    const siblings = new Map(others.map((other) => [other, this.client(process, name, other)]));
    process.cluster = new Cluster({
      name,
      instance,
      workers: { index, count: workers, siblings, hasRetired: () => false },
      engine: parts.engine,
      log: silentLog,
      keep: (arrival) => parts.pipeline.accept(arrival),
      secured: () => undefined,
      clientOf: (address) => this.client(process, address),
    });
    this.nodes.get(name)[index] = process;
    this.everStarted.push(process);
    this.onStart(process);
    process.peerPort.isOpen = true;
    await process.cluster.join(this.directoryOf(process));
    process.frontDoor.isOpen = true;
  }

  /** Without a `worker`, a call comes to any of the node's, as on a shared port. */
  private client(from, node, worker = undefined) {
    const { network } = this;
    const find = (wanted) => () => {
      const open = this.nodes
        .get(node)
        .filter(({ state, peerPort, index }) => state !== 'dead' && peerPort.isOpen && index === (wanted ?? index));
      return open[this.turn++ % open.length];
    };
    const http = {
      request(_method, path, _headers, pieces, { timeoutMs }) {
        const body = Buffer.concat(pieces);
        const serve = async (to) => {
          const answer = await (path === ASK_PATH
            ? to.cluster.answer(JSON.parse(body))
            : to.peerPort.serve(() => Promise.all(unpackParcels(body).map((parcel) => take(to, parcel)))));
          return { status: 200, body: JSON.stringify(answer) };
        };
        return network.call(from, node, find(worker), serve, timeoutMs);
      },
      close: async () => {},
    };
    const dial = async (wanted) => {
      const to = await network.call(from, node, find(wanted), (process) => process, DIAL_MS);
      const [near, far] = network.wires(from, to);
      to.whenRunning(() => to.cluster.acceptLink(far));
      return near;
    };
    return new PeerClient(() => http, dial);
  }

  private directoryOf({ node, clock }) {
    const { listed, delayMs } = this;
    let addresses = [];
    let isClosed = false;
    return {
      addresses: () => addresses,
      async refresh() {
        await sleepOn(clock, delayMs());
        if (isClosed) return;
        listed.add(node);
        addresses = [...listed];
      },
      async close() {
        isClosed = true;
        listed.delete(node);
      },
    };
  }
}
