import { openSync, statSync } from 'node:fs';
import type { Command } from 'commander';
import { count, counted } from '../base/figures.js';
import { messageOf, printable } from '../base/log.js';
import { formatProblem } from '../config/problems.js';
import { loadSettings } from '../config/settings.js';
import { fileOutlet } from '../simulate/file-outlet.js';
import type { Questions } from '../simulate/findings.js';
import { prepareReport } from '../simulate/findings.js';
import { formatReport } from '../simulate/report.js';
import { Simulation } from '../simulate/simulation.js';
import { Faults, forEachRequest } from './captures.js';
import { collect, RULES_OPTIONS } from './options.js';
import { showProgress } from './progress.js';

interface SimulateFlags extends Questions {
  config?: string[];
  rules_config?: string[];
  target?: string;
  out?: string;
  json?: boolean;
}

const HELP = `
A file is OTLP JSON, JSON Lines, protobuf, length-prefixed protobuf or Honeycomb events; plain, gzip or zstd.
Nothing is sent anywhere. A bad line is named and skipped, and makes the exit code 1.

Examples:
  tailrace simulate -r rules.yaml traces.jsonl
  tailrace simulate -r rules.yaml --compare new-rules.yaml --json capture.pb.zst`;

export function defineSimulate(command: Command): void {
  command
    .description('try rules on captured traffic, on its own clock')
    .argument('[files...]', 'captures; standard input if there are none, or for "-"')
    .option('-r, --rules_config <file>', 'the rules to try; repeat to merge several', collect)
    .option('-c, --config <file>', 'a config, for its waits and TargetField', collect)
    .option('--target <name>', 'the environment or dataset that the traffic belongs to')
    .option('--compare <file>', 'show what these other rules would gain and lose')
    .option('--explain <id>', 'show how each rule saw this trace')
    .option('--out <file>', 'write the kept traces, as OTLP JSON Lines')
    .option('--json', 'print the report as JSON')
    .addHelpText('after', HELP)
    .action(simulate);
}

async function simulate(given: string[], flags: SimulateFlags): Promise<void> {
  const files = given.length > 0 ? given : ['-'];
  if (given.length === 0 && process.stdin.isTTY)
    throw new Error('name a capture to read, as in: tailrace simulate -r rules.yaml traces.jsonl');
  const load = (rulesLocations: string[] | undefined) =>
    loadSettings({ ...RULES_OPTIONS, configLocations: flags.config, rulesLocations, environment: process.env });
  const rulebooks = await Promise.all([load(flags.rules_config), ...(flags.compare ? [load([flags.compare])] : [])]);
  for (const warning of new Set(rulebooks.flatMap(({ warnings }) => warnings.map(formatProblem))))
    console.error(`warning: ${warning}`);

  const faults = new Faults();
  const inputs = [...files, ...(flags.rules_config ?? []), ...(flags.config ?? []), flags.compare ?? ''];
  const outlets = flags.out
    ? [fileOutlet(openOutput(flags.out, inputs), (error) => faults.report(`${flags.out}: ${messageOf(error)}`))]
    : [];
  const simulation = new Simulation(rulebooks, outlets, flags.target ?? '');
  const finish = prepareReport(simulation, rulebooks, flags);

  const hideProgress = showProgress(
    () =>
      `${count(simulation.runs[0].engine.holder.tally.records.accepted)} spans read, ${count(simulation.elapsedMs / 1000)} s of traffic`,
  );
  for (const file of files) {
    simulation.beginFile();
    await forEachRequest(file, faults, (request) => simulation.feed(request));
  }
  hideProgress();
  const report = finish();

  if (simulation.invalid > 0)
    console.error(
      `warning: ${counted(simulation.invalid, 'span')} had a bad id, as a server would have said, and did not count`,
    );
  if (report.traces.seen > 0)
    console.log(
      flags.json ? JSON.stringify(report, null, 2).replace(/[\u007f-\u009f]/g, printable) : formatReport(report),
    );
  else if (faults.count === 0)
    faults.report('no traces were found: spans need a trace id, and Honeycomb events one of IDFields.TraceNames');
  if (report.explain === null) faults.report(`the trace ${flags.explain} is not in the capture`);
  faults.close();
  process.exitCode = Number(faults.count > 0);
}

function openOutput(path: string, inputs: readonly string[]): number {
  const identity = (file: string) => {
    const stats = statSync(file, { throwIfNoEntry: false });
    return stats?.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
  };
  if (identity(path) && inputs.map(identity).includes(identity(path)))
    throw new Error(`--out ${path} would overwrite an input: name another file`);
  return openSync(path, 'w', 0o600);
}
