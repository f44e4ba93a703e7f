import { existsSync, rmSync } from 'node:fs';
import { HttpClient, type HttpDestination } from '../base/http-client.js';
import type { Log } from '../base/log.js';
import { PeerClient } from '../cluster/calls/peer-client.js';
import { hasPeerSecret, peerRoutes } from '../cluster/calls/peer-routes.js';
import type { Question } from '../cluster/calls/protocol.js';
import { Cluster } from '../cluster/cluster.js';
import { dialWorker, serveLinks } from '../cluster/links/upgrade.js';
import { socketWire } from '../cluster/links/wire.js';
import {
  type Directory,
  dnsDirectory,
  fileDirectory,
  isClustered,
  ownAddress,
} from '../cluster/membership/directory.js';
import type { Config, ServerTls } from '../config/config-schema.js';
import type { ReceiverContext } from '../receivers/context.js';
import { createHttpApp, type DataRoutes, listenHttp } from '../receivers/http-server.js';
import type { Listener } from '../receivers/listener.js';
import type { Pipeline } from './pipeline.js';
import { retirementMarkOf, socketOf, type WorkerRole } from './worker-role.js';

const TIMEOUT_MS = 5000;

/** Gives the cluster its sockets: the peer port, the sockets between workers, and the directory. */
export class Peering {
  readonly cluster: Cluster;
  private readonly listeners: Listener[] = [];
  private isOpen = false;

  constructor(
    pipeline: Pipeline,
    private readonly config: () => Config,
    private readonly role: WorkerRole,
    private readonly log: Log,
    answerLocally: (question: Question) => Promise<unknown>,
  ) {
    const others = role.indexes.filter((index) => index !== role.index);
    const siblings = new Map(others.map((index) => [index, this.clientOf(this.wayToSibling(index))]));
    this.cluster = new Cluster({
      // A single node may lack the interface that its config names, and needs no name.
      name:
        isClustered(config()) || !config().PeerManagement.IdentifierInterfaceName ? ownAddress(config()) : 'this node',
      instance: role.instance,
      workers: {
        index: role.index,
        count: role.count,
        siblings,
        hasRetired: (index) => existsSync(retirementMarkOf(role, index)),
      },
      engine: pipeline.engine,
      log,
      keep: (arrival) => pipeline.accept(arrival),
      secured: () => pipeline.storage?.secured(),
      clientOf: (address) => this.clientOf(this.wayTo(address)),
      answerLocally,
    });
    // At once, so that no recovered trace is decided without the others.
    if (isClustered(config()) || others.length > 0) this.cluster.attach();
  }

  async start(context: ReceiverContext): Promise<void> {
    const { role, cluster } = this;
    if (role.indexes.length > 1) {
      const socket = socketOf(role, role.index);
      rmSync(socket, { force: true });
      await this.listen(socket, 'TMPDIR', undefined, peerRoutes(cluster, context, true));
      if (!isClustered(this.config())) await cluster.join(undefined);
    }
    await this.follow(context);
  }

  /** Opens the peer port once the config names another node, which a reload may bring about. */
  async follow(context: ReceiverContext): Promise<void> {
    const { cluster, log } = this;
    const { Network, PeerManagement } = this.config();
    if (this.isOpen) return cluster.refresh();
    if (!isClustered(this.config())) return;
    const isMutual = PeerManagement.TLS?.CAFile !== undefined;
    if (!isMutual && !PeerManagement.Secret)
      log.warn({}, 'the peer port is open to anyone who can reach it: set PeerManagement.Secret or mutual TLS');
    cluster.attach();
    await this.listen(
      Network.PeerListenAddr,
      'Network.PeerListenAddr',
      PeerManagement.TLS,
      peerRoutes(cluster, context, isMutual),
    );
    this.isOpen = true;
    await cluster.join(await this.directory());
  }

  async close(graceMs: number): Promise<void> {
    this.cluster.stop();
    await Promise.all(this.listeners.map((listener) => listener.close(graceMs)));
  }

  private async directory(): Promise<Directory> {
    const { config, cluster, log } = this;
    const { Type } = config().PeerManagement;
    if (Type !== 'redis') return Type === 'dns' ? dnsDirectory(config, log) : fileDirectory(config);
    const { RedisDirectory } = await import('../cluster/membership/redis-directory.js');
    return new RedisDirectory(config().RedisPeerManagement, cluster.topology.name, log, () => cluster.refresh());
  }

  private async listen(address: string, key: string, TLS: ServerTls | undefined, routes: DataRoutes): Promise<void> {
    const { config, cluster, role, log } = this;
    const app = createHttpApp({ ...config().Network, TLS }, log, routes);
    const endLinks = serveLinks(app.server, {
      worker: role.index,
      isAllowed: (request) => hasPeerSecret(request, config().PeerManagement.Secret),
      accept: (socket) => cluster.acceptLink(socketWire(socket)),
      dialSibling: (worker) => dialWorker(this.wayToSibling(worker), worker, log),
    });
    const listener = await listenHttp(app, address, key);
    // The links that pass through are a sibling's, which may need them a little longer.
    this.listeners.push({ ...listener, close: (graceMs) => listener.close(graceMs).then(endLinks) });
  }

  private wayToSibling(index: number): HttpDestination {
    return { ...this.wayTo('http://worker'), TLS: undefined, socketPath: socketOf(this.role, index) };
  }

  private wayTo(Endpoint: string): HttpDestination {
    const { Secret, TLS } = this.config().PeerManagement;
    const Headers: Record<string, string> = Secret ? { authorization: `Bearer ${Secret}` } : {};
    return {
      Endpoint,
      Headers,
      Timeout: TIMEOUT_MS,
      TLS: TLS && { ...TLS, InsecureSkipVerify: false },
      isDirect: true,
    };
  }

  private clientOf(destination: HttpDestination): PeerClient {
    return new PeerClient(
      () => new HttpClient(destination, this.log),
      async (worker) => socketWire(await dialWorker(destination, worker, this.log)),
    );
  }
}
