import { Cluster, Redis, type RedisOptions } from 'ioredis';
import { type Log, messageOf } from '../../base/log.js';
import type { Config } from '../../config/config-schema.js';
import { splitAddress } from '../../config/values.js';
import type { Directory } from './directory.js';
import { RedisTls } from './redis-tls.js';

type Settings = Config['RedisPeerManagement'];

const LEASE_MS = 10_000;

/** Renews a lease, ends those that have run out, and lists the rest. By Redis's clock, so that the nodes' need not agree. */
const RENEW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local changes = redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1]) + redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('PEXPIRE', KEYS[1], ARGV[2] * 10)
if changes > 0 then redis.call('PUBLISH', KEYS[1], 'changed') end
return redis.call('ZRANGE', KEYS[1], 0, -1)`;

function connect(settings: Settings, tls: RedisTls | undefined): Redis | Cluster {
  const { Host, ClusterHosts, Username, Password, AuthCode, Timeout } = settings;
  const options: RedisOptions = {
    username: Username,
    password: Password ?? AuthCode,
    connectTimeout: Timeout,
    commandTimeout: Timeout,
    maxRetriesPerRequest: 0,
  };
  const retry = () => 1000;
  const nodeAt = (address: string) => {
    const { host, port } = splitAddress(address);
    return { host, port, tls: tls?.optionsFor(host) };
  };
  if (ClusterHosts.length === 0) return new Redis({ ...nodeAt(Host), ...options, retryStrategy: retry });
  const seeds = ClusterHosts.map(nodeAt);
  return new Cluster(seeds, {
    // A node's own options win. This only makes sure that no connection is ever made without TLS.
    redisOptions: { ...options, tls: seeds[0].tls },
    clusterRetryStrategy: retry,
    // By name, not address, so that a certificate's name can be checked.
    dnsLookup: (host, done) => done(null, host),
    // Every node that the cluster announces passes through here, which lets each have its own server name.
    natMap: nodeAt,
  });
}

/** Each node holds a lease that it must keep renewing. `onNotice` is called when another node has seen a change. */
export class RedisDirectory implements Directory {
  private readonly key: string;
  private readonly tls: RedisTls | undefined;
  private readonly commands: Redis | Cluster;
  private readonly notices: Redis | Cluster;
  private listed: readonly string[] = [];
  /** After an outage, the others need time to renew before their absence means anything. */
  private trustedFrom = 0;
  private isFailing = false;
  private isClosed = false;

  constructor(
    settings: Settings,
    private readonly self: string,
    private readonly log: Log,
    onNotice: () => void,
  ) {
    this.key = `tailrace:${settings.ClusterName ?? 'default'}:peers`;
    this.tls = settings.UseTLS || settings.TLS ? new RedisTls(settings, log) : undefined;
    this.commands = connect(settings, this.tls);
    this.notices = connect(settings, this.tls);
    this.commands.on('error', (error) => this.noteFailure(error)).on('close', () => this.distrust());
    // Notices only hurry what the next renewal would find, so their failures need no report of their own.
    this.notices.on('error', () => {}).on('message', onNotice);
    this.notices.on('ready', () => this.notices.subscribe(this.key).catch(() => {}));
  }

  addresses(): readonly string[] {
    return this.listed;
  }

  async refresh(): Promise<void> {
    if (this.isClosed) return;
    try {
      const members = (await this.commands.eval(RENEW, 1, this.key, this.self, LEASE_MS)) as string[];
      if (this.isFailing) this.distrust();
      this.isFailing = false;
      this.listed = Date.now() < this.trustedFrom ? [...new Set([...this.listed, ...members])] : members;
    } catch (error) {
      this.noteFailure(error);
    }
  }

  async close(): Promise<void> {
    this.isClosed = true;
    // If this fails, the lease runs out by itself.
    if (!this.isFailing)
      await Promise.allSettled([this.commands.zrem(this.key, this.self), this.commands.publish(this.key, 'changed')]);
    this.commands.disconnect();
    this.notices.disconnect();
    this.tls?.close();
  }

  private distrust(): void {
    this.trustedFrom = Date.now() + LEASE_MS;
  }

  private noteFailure(error: unknown): void {
    if (!this.isFailing && !this.isClosed)
      this.log.warn({ detail: messageOf(error) }, 'cannot reach Redis; the last ring stays in force');
    this.isFailing = true;
  }
}
