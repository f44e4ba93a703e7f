#!/usr/bin/env node
import { Command } from 'commander';
import { messageOf } from '../base/log.js';
import { VERSION } from '../base/version.js';
import { defineConvert } from './convert.js';
import { defineLoadgen } from './loadgen.js';
import { defineServe } from './serve.js';
import { defineSimulate } from './simulate.js';

const program = new Command('tailrace')
  .description('A tail-sampling proxy for traces. Without a command, it serves.')
  .version(VERSION, '-v, --version')
  .enablePositionalOptions()
  .showSuggestionAfterError();

defineServe(program);
defineSimulate(program.command('simulate'));
defineConvert(program.command('convert'));
defineLoadgen(program.command('loadgen'));

// A reader that has seen enough, such as `head`, is no reason to crash with spans in hand.
process.stdout.on('error', () => {});

try {
  await program.parseAsync();
} catch (error) {
  console.error(messageOf(error));
  process.exit(1);
}
