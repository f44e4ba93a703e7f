import { existsSync, rmSync } from 'node:fs';
import { HttpClient } from '../base/http-client.js';
import type { Log } from '../base/log.js';
import { Cluster } from '../cluster/cluster.js';
import { type Directory, dnsDirectory, fileDirectory, isClustered, ownAddress } from '../cluster/directory.js';
import { Link } from '../cluster/link.js';
import { peerRoutes } from '../cluster/peer-routes.js';
import type { Question } from '../cluster/protocol.js';
import type { Config } from '../config/config-schema.js';
import type { ReceiverContext } from '../receivers/context.js';
import { createHttpApp, listenHttp } from '../receivers/http-server.js';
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
    const siblings = new Map(others.map((index) => [index, this.link('http://worker', socketOf(role, index))]));
    this.cluster = new Cluster({
      // A single node may lack the interface that its config names, and needs no name.
      name:
        isClustered(config()) || !config().PeerManagement.IdentifierInterfaceName ? ownAddress(config()) : 'this node',
      instance: role.instance,
      workers: { index: role.index, count: role.count, siblings },
      core: pipeline.core,
      log,
      keep: (arrival) => pipeline.accept(arrival),
      secured: () => pipeline.storage?.secured(),
      linkTo: (address) => this.link(address),
      isExpected: (index) => !existsSync(retirementMarkOf(role, index)),
      answerLocally,
    });
  }

  async start(context: ReceiverContext): Promise<void> {
    const { role, cluster, log } = this;
    if (role.indexes.length > 1) {
      const socket = socketOf(role, role.index);
      rmSync(socket, { force: true });
      const app = createHttpApp({ ...this.config().Network, TLS: undefined }, log, peerRoutes(cluster, context, true));
      this.listeners.push(await listenHttp(app, socket, 'TMPDIR'));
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
    const app = createHttpApp({ ...Network, TLS: PeerManagement.TLS }, log, peerRoutes(cluster, context, isMutual));
    this.listeners.push(await listenHttp(app, Network.PeerListenAddr, 'Network.PeerListenAddr'));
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
    const { RedisDirectory } = await import('../cluster/redis-directory.js');
    return new RedisDirectory(config().RedisPeerManagement, cluster.topology.name, log, () => cluster.refresh());
  }

  private link(Endpoint: string, socketPath?: string): Link {
    const { Secret, TLS } = this.config().PeerManagement;
    const Headers: Record<string, string> = Secret ? { authorization: `Bearer ${Secret}` } : {};
    const tls = TLS && !socketPath ? { ...TLS, InsecureSkipVerify: false } : undefined;
    const destination = { Endpoint, Headers, Timeout: TIMEOUT_MS, TLS: tls, socketPath, isDirect: true } as const;
    return new Link(() => new HttpClient(destination, this.log));
  }
}
