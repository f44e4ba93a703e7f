#!/usr/bin/env node
import { Command } from 'commander';
import { messageOf } from '../base/log.js';
import { VERSION } from '../base/version.js';
import { defineConvert } from './convert.js';
import { defineLoadgen } from './loadgen.js';
import { defineReplay } from './replay.js';
import { defineServe } from './serve.js';
import { defineSimulate } from './simulate.js';

const EXAMPLES = `
Examples:
  tailrace                                 loopback on 4317 and 4318, the example rules, kept traces to the console
  tailrace -c config.yaml -r rules.yaml    your own files
  tailrace -r otel-collector.yaml          a Collector's tail_sampling policies
  tailrace --validate -r rules.yaml        check a file, and exit
  tailrace simulate --help                 each command has examples of its own

Without a config, kept traces go to OTEL_EXPORTER_OTLP_TRACES_ENDPOINT or OTEL_EXPORTER_OTLP_ENDPOINT if one is set,
and the other OTEL_EXPORTER_OTLP_* variables apply. With a config, they are not used.`;

const program = new Command('tailrace')
  .description('A tail-sampling proxy for traces. Without a command, it serves.')
  .version(VERSION, '-v, --version')
  .enablePositionalOptions()
  .showSuggestionAfterError()
  .addHelpText('after', EXAMPLES);

defineServe(program);
defineSimulate(program.command('simulate'));
defineConvert(program.command('convert'));
defineReplay(program.command('replay'));
defineLoadgen(program.command('loadgen'));

// A reader that has seen enough, such as `head`, is no reason to crash with spans in hand.
process.stdout.on('error', () => {});

try {
  await program.parseAsync();
} catch (error) {
  console.error(messageOf(error));
  process.exit(1);
}
