import { type Command, Option } from 'commander';
import { systemClock } from '../base/clock.js';
import { count, counted, durationText } from '../base/figures.js';
import { printable, silentLog } from '../base/log.js';
import { sum } from '../base/numbers.js';
import { type Config, configSchema } from '../config/config-schema.js';
import { exportersOf } from '../config/derived.js';
import type { ExporterConfig } from '../config/exporter-schema.js';
import { loadSettings } from '../config/settings.js';
import { duration } from '../config/values.js';
import { createTransport } from '../exporters/create.js';
import type { Request } from '../formats/any-json.js';
import { Replay } from '../replay/replay.js';
import { Faults, forEachRequest } from './captures.js';
import { destinationOf } from './destination.js';
import { collect, parsedAs, RULES_OPTIONS } from './options.js';
import { showProgress } from './progress.js';

interface ReplayFlags {
  endpoint?: string;
  type?: string;
  header?: string[];
  apikey?: string;
  dataset: string;
  compression?: string;
  config?: string[];
  exporter?: string;
  patience: number;
}

const HELP = `
A file is one that an exporter set aside, or any capture that "tailrace simulate" reads. It is not changed.
Nothing is sampled. Set-aside records leave under the tenant headers and keys that they had, unless you give others.
Without --endpoint or --config, it sends to OTEL_EXPORTER_OTLP_ENDPOINT. The exit code is 1 unless all was delivered.

Examples:
  tailrace replay --endpoint http://tempo:4318 /var/lib/tailrace/set-aside/tempo.jsonl
  tailrace replay -c config.yaml --exporter tempo capture.pb.zst`;

export function defineReplay(command: Command): void {
  command
    .description('send a capture, or what an exporter set aside, to a backend')
    .argument('<files...>', 'captures, or "-" for standard input')
    .addOption(new Option('--endpoint <url>', 'where to send').conflicts('config'))
    .addOption(
      new Option('--type <kind>', 'its protocol (default: honeycomb for set-aside events, else otlp-http)')
        .choices(['otlp-http', 'otlp-grpc', 'honeycomb'])
        .conflicts('config'),
    )
    .addOption(
      new Option('--header <name=value>', 'a header to send; repeat for more').argParser(collect).conflicts('config'),
    )
    .addOption(new Option('--apikey <key>', 'sent as x-honeycomb-team').conflicts('config'))
    .addOption(
      new Option('--compression <kind>', 'of each request').choices(['none', 'gzip', 'zstd']).conflicts('config'),
    )
    .option('--dataset <name>', 'the Honeycomb dataset, for events that name none', 'replay')
    .option('-c, --config <file>', 'send as an exporter of this config does; repeat to merge several', collect)
    .option('--exporter <name>', 'which one, if it has several')
    .addOption(
      new Option('--patience <duration>', 'give up when the backend has taken nothing for this long')
        .argParser(parsedAs(duration))
        .default(20_000, '20s'),
    )
    .addHelpText('after', HELP)
    .action(replayFiles);
}

async function replayFiles(files: string[], flags: ReplayFlags): Promise<void> {
  const { config, destinationFor } = await settingsOf(flags);
  const faults = new Faults();
  let replay: Replay | undefined;
  let isFlowing = true;
  const hideProgress = showProgress(() => (replay ? describe(replay) : ''));
  for (const file of files) {
    if (!isFlowing) break;
    await forEachRequest(file, faults, async (request) => {
      if (!replay) {
        const destination = destinationFor(request);
        const transport = await createTransport(destination, config, silentLog);
        replay = new Replay(destination, transport, config, {
          clock: systemClock,
          dataset: flags.dataset,
          patienceMs: flags.patience,
        });
      }
      replay.add(request);
      isFlowing = await replay.whenReady();
      return isFlowing;
    });
  }
  isFlowing &&= (await replay?.whenDone()) ?? true;
  hideProgress();
  faults.close();
  process.exitCode = Number(faults.count > 0);
  if (!replay) return;

  const { account, status } = replay.exporter;
  await replay.exporter.stop();
  console.error(describe(replay));
  if (!isFlowing)
    throw new Error(
      `The backend took nothing for ${durationText(flags.patience)}, so the rest was not sent. Its last answer: ${printable(status.report().lastError ?? 'none')}`,
    );
  if (sum(Object.values(account.lost)) > 0)
    throw new Error(`The last refusal: ${printable(replay.lastRefusal || (status.report().lastError ?? ''))}`);
  if (replay.invalid > 0) process.exitCode = 1;
}

function describe({ exporter: { account, status }, invalid }: Replay): string {
  const others = {
    refused: sum(Object.values(account.lost)),
    skipped: account.skipped,
    'with a bad id': invalid,
    waiting: account.queued,
  };
  return [
    `${counted(account.exported, 'span')} delivered in ${counted(account.batches, 'request')}`,
    ...Object.entries(others).flatMap(([name, value]) => (value > 0 ? [`${count(value)} ${name}`] : [])),
    ...(status.state === 'delivering' ? [] : [`the exporter is ${status.state}`]),
  ].join(', ');
}

async function settingsOf(
  flags: ReplayFlags,
): Promise<{ config: Config; destinationFor(first: Request): ExporterConfig }> {
  const { endpoint, type } = flags;
  if (endpoint) {
    const [usual, forEvents] = ['otlp-http', 'honeycomb'].map((fallback) =>
      destinationOf({ ...flags, endpoint, dataset: undefined, type: type ?? fallback }),
    );
    return {
      config: configSchema.parse({}),
      destinationFor: ({ note }) => (note?.format === 'events' ? forEvents : usual),
    };
  }
  if (type || flags.header || flags.apikey || flags.compression)
    throw new Error('those options describe an endpoint: name it with --endpoint');
  const { config, isEmbedded } = await loadSettings({
    ...RULES_OPTIONS,
    configLocations: flags.config,
    environment: process.env,
  });
  const exporters = exportersOf(config);
  const names = exporters.map(({ Name }) => Name).join(', ');
  const chosen =
    flags.exporter || exporters.length > 1 ? exporters.find(({ Name }) => Name === flags.exporter) : exporters[0];
  if (!chosen) throw new Error(`name one of the exporters with --exporter: ${names}`);
  if (isEmbedded && chosen.Type === 'console')
    throw new Error('say where to send, as in: tailrace replay --endpoint http://backend:4318 FILE');
  return { config, destinationFor: () => chosen };
}
