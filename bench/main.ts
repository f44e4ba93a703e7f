// npm run bench -- [case...] [--systems a,b] [--runs n] [--seconds n]. docs/performance.md has the method.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { hasCorpus } from '../test/support/corpus.js';
import { CASES, type Case } from './cases.js';
import { highestRate } from './highest-rate.js';
import { type Measurement, measure, quantile } from './measure.js';
import { SYSTEMS, type SystemName } from './systems.js';
import { traffic } from './traffic.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    systems: { type: 'string', default: Object.keys(SYSTEMS).join() },
    runs: { type: 'string', default: '3' },
    seconds: { type: 'string', default: '20' },
  },
});
const WARM_UP_SHARE = 0.6;
const PEERS = ['Refinery', 'Collector'];
const systemsFor = (bench: Case) =>
  (values.systems.split(',') as SystemName[]).filter(
    (name) => SYSTEMS[name].serves(bench) && (!bench.isOwn || ['tailrace', 'unconnected', 'baseline'].includes(name)),
  );
const row = (...cells: unknown[]) => console.log(`| ${cells.join(' | ')} |`);
const fixed = (value: number, digits: number) => (Number.isFinite(value) ? value.toFixed(digits) : '');

/** Runs the systems in turn, again and again, so that a noisy minute hits them alike. */
async function medians(bench: Case, systems: SystemName[]): Promise<Measurement[]> {
  const requests = traffic(bench.traffic, bench.rate * (bench.seconds ?? Number(values.seconds)), bench.gzip);
  const runs: Measurement[][] = systems.map(() => []);
  for (let run = 0; run < Number(values.runs); run++) {
    for (const [index, name] of systems.entries())
      runs[index].push(await measure(name, bench, requests, bench.warmUpShare ?? WARM_UP_SHARE));
  }
  return runs.map((all) =>
    Object.fromEntries(
      Object.keys(all[0]).map((key) => [
        key,
        quantile(
          all.map((each) => each[key]),
          0.5,
        ),
      ]),
    ),
  );
}

async function report(name: string, bench: Case, systems = systemsFor(bench)): Promise<void> {
  const results = await medians(bench, systems);
  const cost = (result: Measurement) => (bench.isAboutMemory ? result.peakMiB : result.cpuMicrosPerSpan);
  const betterPeer = Math.min(...results.filter((_, index) => PEERS.includes(systems[index])).map(cost));
  for (const [index, result] of results.entries()) {
    const { cpuMicrosPerSpan, peerBytesPerSpan, peakMiB, p99Ms, stallMs, keptPercent, refused } = result;
    const isSampler = systems[index] !== 'floor';
    const ratio = Number.isFinite(betterPeer) ? cost(result) / betterPeer : Number.NaN;
    row(
      name,
      bench.rate,
      systems[index],
      fixed(cpuMicrosPerSpan, 2),
      fixed(peakMiB, 0),
      fixed(peerBytesPerSpan, 1),
      fixed(ratio, 2),
      fixed(p99Ms, 1),
      fixed(stallMs, 0),
      isSampler ? fixed(keptPercent, 1) : '',
    );
    const keepsAlike = systems[index] === 'unconnected' || Math.abs(keptPercent / results[0].keptPercent - 1) <= 0.15;
    if (isSampler && (refused > 0 || !keepsAlike)) {
      console.error(
        `${systems[index]} refused ${refused} spans or kept another share than ${systems[0]}: its figures do not count`,
      );
      process.exitCode = 1;
    }
  }
}

const known = [...Object.keys(CASES), 'highest-rate'];
const wanted = positionals.includes('all') ? known : positionals.length > 0 ? positionals : ['http'];
if (!wanted.every((name) => known.includes(name))) throw new Error(`the cases are: all, ${known.join(', ')}`);

console.log(
  `${cpus().length} x ${cpus()[0].model}, Node ${process.versions.node}, medians of ${values.runs}. Other cases: all, ${known.join(', ')}`,
);
for (const variable of ['REFINERY_BIN', 'COLLECTOR_BIN', 'NODE_LTS_BIN'])
  if (!process.env[variable]) console.log(`${variable} is not set, so that system is left out.`);
const HEAD = [
  'Case',
  'Spans/s',
  'System',
  'CPU µs a span',
  'Peak MiB',
  'Bytes between nodes a span',
  'Against the better peer',
  'p99 ms',
  'Longest stall ms',
  'Kept %',
];
row(...HEAD);
row(...HEAD.map(() => '---'));

for (const name of wanted) {
  if (name === 'highest-rate') {
    for (const system of systemsFor(CASES.http).filter((each) => each !== 'floor')) {
      const rate = await highestRate(system, CASES.http);
      row(name, rate, system, ...HEAD.slice(3).map(() => ''));
      await report('half of that', { ...CASES.http, rate: rate / 2, seconds: 10, isFlatOut: true }, [system]);
    }
  } else if (CASES[name].traffic === 'demo' && !hasCorpus) console.error(`${name} needs the corpus`);
  else await report(name, CASES[name]);
}
