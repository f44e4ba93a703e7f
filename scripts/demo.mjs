// Starts tailrace with made-up traffic for ten minutes, and says where to look. Nothing leaves this machine.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const path = (name) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const token = randomBytes(12).toString('hex');
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(REFINERY|TAILRACE)_/.test(name)));
const start = (args, stdio) =>
  spawn(process.execPath, [path('dist/cli/main.js'), ...args], {
    stdio,
    env: { ...env, TAILRACE_QUERY_AUTH_TOKEN: token },
  });

const TRAFFIC = [
  '--tps 150 --nspans 8 --services 5 --errors 1 --tracetime 400ms --ramptime 10s http.response.status_code=/st3,0.05',
  '--tps 30 --nspans 1 name=GET/healthz 0.http.route=healthz',
];

const server = start(
  ['-c', path('config/demo/config.yaml'), '-r', path('config/demo/rules.yaml')],
  ['ignore', 'pipe', 'inherit'],
);
const children = [server];
const stop = () => children.map((child) => child.kill());
process.on('SIGINT', stop).on('SIGTERM', stop);
server.on('exit', (code) => {
  stop();
  process.exitCode = code ?? 1;
});

// The rest of its output is the kept traces, which the page shows better.
for await (const line of createInterface(server.stdout)) {
  const address = /msg=listening .*http=(\S+)/.exec(line)?.[1];
  if (!address) continue;
  for (const options of TRAFFIC)
    children.push(
      start(['loadgen', '--host', address, '--runtime', '10m', ...options.split(' ')], 'ignore').on('exit', stop),
    );
  console.log(`Open http://${address}/ui#token=${token}\nCtrl-C ends the demo.`);
}
