// Drives the real server over loopback, and prints CPU per span and peak memory.
import { Scanner } from '../src/formats/scanner.js';
import { httpBackend } from '../test/support/backends.js';
import { cleanUp } from '../test/support/cleanup.js';
import { startTailrace } from '../test/support/process.js';
import { KEEP_ERRORS, ruleList } from '../test/support/rig.js';
import { httpClient, sendAtRate } from './sender.js';
import { traffic } from './traffic.js';
import { cpuMicros, memoryMiB } from './usage.js';

const [WARM_UP_SECONDS, MEASURED_SECONDS] = [12, 8];
const scanner = new Scanner();

try {
  for (const rate of [50_000, 200_000]) {
    let kept = 0;
    const count = ({ body }) => {
      kept += scanner.scan('traces', body).count;
    };
    const backend = await httpBackend(count, { keep: false });
    const Traces = { SendDelay: '3s', TraceTimeout: '3s' };
    const node = await startTailrace({
      config: {
        Exporters: [{ ...backend.exporter, Compression: 'none' }],
        Traces: { ...Traces, SendTicker: '100ms', BatchTimeout: '100ms' },
      },
      rules: ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: 25 }]),
    });
    const requests = traffic('synthetic', rate * (WARM_UP_SECONDS + MEASURED_SECONDS));
    const split = Math.floor((requests.length * WARM_UP_SECONDS) / (WARM_UP_SECONDS + MEASURED_SECONDS));
    const client = httpClient(node.http, '/v1/traces', 'application/x-protobuf', false);
    const warmUp = await sendAtRate(client, requests.slice(0, split), rate);
    const before = cpuMicros(node.child.pid);
    const { acknowledged } = await sendAtRate(client, requests.slice(split), rate);
    const [cpu, peak] = [(cpuMicros(node.child.pid) - before) / acknowledged, memoryMiB(node.child.pid)];
    await client.close();
    await node.stop();
    const share = (100 * kept) / (warmUp.acknowledged + acknowledged);
    console.log(
      `${rate} spans/s of ${Math.round(requests[0].body.length / requests[0].spans)} bytes: ${cpu.toFixed(2)} µs a span, peak ${peak.toFixed(0)} MiB, ${share.toFixed(1)}% kept`,
    );
  }
} finally {
  await cleanUp();
}
