import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { onCleanUp, scratchFolder } from './cleanup.js';
import { oneIn } from './rig.js';

export const BIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
export const QUERY_TOKEN = 'query-token-for-tests';
/** Nothing listens here. It stands in for every default that points at a vendor. */
export const NOWHERE = 'http://127.0.0.1:9';

/** The machine's own settings, certificates and proxies must not steer a test. */
const NOT_INHERITED =
  /^(OTEL|REFINERY|TAILRACE|HONEYCOMB|NODE_EXTRA|SSL_CERT|GRPC_DEFAULT_SSL)_|^(https?|grpc|no|no_grpc)_proxy$/i;
const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !NOT_INHERITED.test(name)));

/** Starts a program that is killed at clean-up. */
export function launch(command, args, { env = {}, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...inherited, ...env } });
  const run = {
    child,
    stdout: '',
    stderr: '',
    exited: once(child, 'close').then(([code]) => code),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return run.exited;
    },
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream]?.setEncoding('utf8').on('data', (text) => {
      run[stream] += text;
    });
  }
  onCleanUp(() => run.stop('SIGKILL'));
  return run;
}

/** Runs the command line to its end. */
export async function cli(args, { input, ...options } = {}) {
  const run = launch(process.execPath, [BIN, ...args], options);
  run.child.stdin.on('error', () => {}).end(input);
  const code = await run.exited;
  return { code, stdout: run.stdout, stderr: run.stderr };
}

export async function until(what, check, timeoutMs = 30_000) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(20)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`gave up waiting for ${what}`);
}

let ports = 0;

/** From below the range that the kernel hands out, so that no outgoing connection takes it meanwhile. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + ((process.pid * 211 + ports++) % 20_000);
    const server = createServer();
    const isFree = await new Promise((resolve) =>
      server.once('error', () => resolve(false)).listen(port, '127.0.0.1', () => resolve(true)),
    );
    if (isFree) return new Promise((resolve) => server.close(() => resolve(port)));
  }
}

export function writeFile(folder, name, content) {
  const path = join(folder, name);
  writeFileSync(path, typeof content === 'string' || Buffer.isBuffer(content) ? content : stringify(content));
  return path;
}

export function testConfig(config) {
  const base = {
    General: { ConfigurationVersion: 2 },
    Network: { ListenAddr: '127.0.0.1:0', PeerListenAddr: '127.0.0.1:0', HoneycombAPI: NOWHERE },
    GRPCServerParameters: { ListenAddr: '127.0.0.1:0' },
    Traces: { SendDelay: '100ms', TraceTimeout: '1s', SendTicker: '20ms', BatchTimeout: '10ms' },
    Collection: { WorkerCount: 1 },
    Debugging: { QueryAuthToken: QUERY_TOKEN },
    Logger: { Level: 'info' },
    StdoutLogger: { Structured: true },
  };
  const merged = Object.entries(config).map(([name, group]) => [
    name,
    name in base ? { ...base[name], ...group } : group,
  ]);
  return { ...base, ...Object.fromEntries(merged) };
}

export function parseMetrics(text) {
  const samples = text
    .split('\n')
    .filter((line) => line && !line.startsWith('#'))
    .map((line) => /^(.*) (\S+)$/.exec(line));
  /** The sum of a metric's series whose labels contain each of `labels`. Undefined if there is none. */
  return (name, ...labels) => {
    const matching = samples.filter(
      ([, series]) => series.split('{')[0] === name && labels.every((label) => series.includes(label)),
    );
    return matching.length === 0 ? undefined : matching.reduce((sum, [, , value]) => sum + Number(value), 0);
  };
}

/** Starts the real binary on free loopback ports. */
export async function startTailrace({
  config = {},
  rules = oneIn(1),
  args = [],
  env = {},
  folder = scratchFolder(),
  main = BIN,
} = {}) {
  const files = {
    config: writeFile(folder, 'config.yaml', testConfig(config)),
    rules: writeFile(folder, 'rules.yaml', rules),
  };
  const run = launch(process.execPath, [main, '-c', files.config, '-r', files.rules, ...args], { env, cwd: folder });
  const logs = () =>
    run.stdout
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line));
  const { http, grpc, metrics } = await until('tailrace to listen', () => {
    if (run.child.exitCode !== null) throw new Error(`tailrace exited: ${run.stdout}${run.stderr}`);
    return logs().find(({ msg }) => msg === 'listening');
  });
  const url = `http://${http}`;
  const post = (body, headers = {}, path = '/v1/traces') =>
    fetch(url + path, {
      method: 'POST',
      body,
      headers: { 'content-type': 'application/x-protobuf', ...headers },
      duplex: 'half',
    });
  const metricsText = async () => (await fetch(`http://${metrics ?? http}/metrics`)).text();
  return Object.assign(run, {
    url,
    http,
    grpc,
    folder,
    files,
    logs,
    post,
    metricsText,
    metrics: async () => parseMetrics(await metricsText()),
    query: (path, init) =>
      fetch(`${url}/query${path}`, {
        ...init,
        headers: { 'x-honeycomb-refinery-query': QUERY_TOKEN, ...init?.headers },
      }),
  });
}
