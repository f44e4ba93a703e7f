import { parseArgs } from 'node:util';
import { CASES } from './cases.js';
import { measure } from './measure.js';
import { SYSTEMS } from './systems.js';
import { traffic } from './traffic.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    systems: { type: 'string', default: Object.keys(SYSTEMS).join() },
    seconds: { type: 'string', default: '20' },
  },
});

for (const name of positionals.length > 0 ? positionals : ['http']) {
  const bench = CASES[name];
  const requests = traffic(bench.traffic, bench.rate * Number(values.seconds), bench.gzip);
  for (const system of values.systems.split(',').filter((each) => SYSTEMS[each].serves(bench))) {
    const { cpuMicrosPerSpan, peakMiB, keptPercent, p99Ms } = await measure(system, bench, requests, 0.6);
    console.log(
      `${name}, ${system}: ${cpuMicrosPerSpan.toFixed(2)} µs a span, peak ${peakMiB.toFixed(0)} MiB, ${keptPercent.toFixed(1)}% kept, p99 ${p99Ms.toFixed(1)} ms`,
    );
  }
}
