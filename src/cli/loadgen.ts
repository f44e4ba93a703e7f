import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Command, Option } from 'commander';
import { count, counted } from '../base/figures.js';
import { printable, silentLog } from '../base/log.js';
import { configSchema } from '../config/config-schema.js';
import { duration, integer, number } from '../config/values.js';
import { routeOf } from '../exporters/batch.js';
import { createTransport } from '../exporters/create.js';
import { otlpToJson } from '../formats/otlp/to-json.js';
import { asEvents, asOtlp } from '../loadgen/encode.js';
import { extraFields, parseField } from '../loadgen/fields.js';
import { Random } from '../loadgen/random.js';
import { type LoadPlan, LoadTally, runLoad } from '../loadgen/run.js';
import { destinationOf } from './destination.js';
import { collect, parsedAs } from './options.js';
import { showProgress } from './progress.js';

interface LoadgenFlags {
  sender: 'otlp-http' | 'otlp-grpc' | 'honeycomb' | 'print';
  host?: string;
  header?: string[];
  apikey?: string;
  dataset: string;
  compression: string;
  depth: number;
  nspans: number;
  extra: number;
  services: number;
  errors: number;
  tracetime: number;
  tps: number;
  tracecount?: number;
  runtime?: number;
  ramptime: number;
  seed?: string;
}

const HELP = `
A field is name=constant or name=/generator. With a level in front, as in 0.route=/sq20, only spans at
that depth get it; 0 is the root. The field "name" names the span.

  /i /f    uniform integers, floats: [min,]max    /ig /fg  gaussian: mean,deviation
  /b       booleans: percent true                 /s /sx   letters, hex digits: length
  /sw /sq  words, even or skewed: how many        /u /uq   URLs, with a query: areas,pages
  /st      status codes: percent 4xx,percent 5xx

Examples:
  tailrace loadgen --tps 100 --runtime 30s --nspans 10 --services 4 --errors 2
  tailrace loadgen --sender print --tracecount 1000 --tps 50 0.route=/sq20 status=/st4,1 > traces.jsonl`;

export function defineLoadgen(command: Command): void {
  command
    .description('send synthetic traces, or print them')
    .argument('[fields...]', 'fields to put on the spans')
    .addOption(
      new Option('--sender <kind>', '"print" writes OTLP JSON Lines, without waiting')
        .choices(['otlp-http', 'otlp-grpc', 'honeycomb', 'print'])
        .default('otlp-http'),
    )
    .option('--host <url>', 'where to send (default: 127.0.0.1:4318, or :4317 for gRPC)')
    .option('--header <name=value>', 'a header to send; repeat for more', collect)
    .option('--apikey <key>', 'sent as x-honeycomb-team')
    .option('--dataset <name>', 'the Honeycomb dataset; also seeds the names of extra fields', 'loadgen')
    .addOption(new Option('--compression <kind>', 'of each request').choices(['none', 'gzip', 'zstd']).default('none'))
    .option('--depth <n>', 'levels in a trace', parsedAs(integer(1, 100_000)), 3)
    .option('--nspans <n>', 'spans in a trace', parsedAs(integer(1, 100_000)), 3)
    .option('--extra <n>', 'made-up fields on each span', parsedAs(integer(0, 1000)), 0)
    .option('--services <n>', 'services that a trace passes through', parsedAs(integer(1, 10_000)), 3)
    .option('--errors <percent>', 'traces with a failed span', parsedAs(number(0, 100)), 0)
    .addOption(
      new Option('--tracetime <duration>', "a root's mean duration").argParser(parsedAs(duration)).default(1000, '1s'),
    )
    .option('--tps <n>', 'traces a second', parsedAs(number(0.001)), 10)
    .option(
      '--tracecount <n>',
      'stop after this many; 0 for no limit (default: 1, unless --runtime is given)',
      parsedAs(integer()),
    )
    .option('--runtime <duration>', 'stop after this long at the full rate; 0 for no limit', parsedAs(duration))
    .option(
      '--ramptime <duration>',
      'time to speed up before the run, and to slow down after it',
      parsedAs(duration),
      0,
    )
    .option('--seed <text>', 'makes ids and values repeatable too')
    .addHelpText('after', HELP)
    .action(loadgen);
}

async function loadgen(fields: string[], flags: LoadgenFlags): Promise<void> {
  const vocabularySeed = flags.seed ?? flags.dataset;
  const specs = [
    ...extraFields(flags.extra, vocabularySeed),
    ...fields.map((field) => parseField(field, vocabularySeed)),
  ];
  const { send, close } = await senderOf(flags);
  const plan: LoadPlan = {
    shape: {
      depth: flags.depth,
      spans: flags.nspans,
      services: flags.services,
      meanDurationMs: flags.tracetime,
      errorShare: flags.errors / 100,
      fields: specs,
    },
    schedule: {
      tracesPerSecond: flags.tps,
      runMs: flags.runtime || Number.POSITIVE_INFINITY,
      rampMs: flags.ramptime,
      maxTraces: (flags.tracecount ?? Number(flags.runtime === undefined)) || Number.POSITIVE_INFINITY,
    },
    random: new Random(flags.seed ?? String(Math.random())),
    isUnpaced: flags.sender === 'print',
    send,
  };
  const tally = new LoadTally();
  const describe = () =>
    `${counted(tally.traces, 'trace')}, ${counted(tally.spans, 'span')} ${plan.isUnpaced ? 'written' : 'acknowledged'}, ${count(tally.failedSpans)} failed, ` +
    `${(tally.elapsedMs / 1000).toFixed(1)} s, ${count((tally.spans * 1000) / Math.max(1, tally.elapsedMs))} spans/s`;
  const stop = new AbortController();
  process.once('SIGINT', () => stop.abort()).once('SIGTERM', () => stop.abort());
  process.stdout.once('error', () => stop.abort());
  const hideProgress = showProgress(describe);
  await runLoad(plan, tally, stop.signal);
  hideProgress();
  await close();
  console.error(describe());
  if (tally.failedSpans > 0)
    throw new Error(`The last failure: ${printable(tally.lastFailure)}. Check --host, and that tailrace is running.`);
}

async function senderOf({
  sender,
  host,
  header,
  apikey,
  dataset,
  compression,
}: LoadgenFlags): Promise<{ send: LoadPlan['send']; close(): Promise<void> }> {
  if (sender === 'print') {
    const send: LoadPlan['send'] = async (spans) => {
      await new Promise((resolve) =>
        process.stdout.write(`${JSON.stringify(otlpToJson('traces', asOtlp(spans)))}\n`, resolve),
      );
      // Writes to a file finish at once, and signals and the progress line need a turn too.
      await nextTurn();
      return { kind: 'sent' };
    };
    return { send, close: async () => {} };
  }
  const endpoint = host ?? `127.0.0.1:${sender === 'otlp-grpc' ? 4317 : 4318}`;
  const destination = destinationOf({ type: sender, endpoint, header, apikey, dataset, compression, timeout: '10s' });
  const transport = await createTransport(destination, configSchema.parse({}), silentLog);
  const [route, encode] =
    sender === 'honeycomb' ? [routeOf('events', {}, dataset), asEvents] : [routeOf('traces', {}), asOtlp];
  return { send: (spans) => transport.send(route, encode(spans), spans.length), close: () => transport.close() };
}
