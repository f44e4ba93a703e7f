import { buffer } from 'node:stream/consumers';
import type { Command } from 'commander';
import { loadRules } from '../config/load-rules.js';
import { inlineSource, readSource } from '../config/source.js';
import { convert } from '../dialects/convert.js';

const HELP = `
It reads the OpenTelemetry Collector's tail_sampling, Fluent Bit's sampling and Sumo Logic's cascading_filter,
from a whole config, Helm values, an operator resource or the bare block. "tailrace -r FILE" runs such a file directly.

Example:
  tailrace convert collector.yaml > rules.yaml`;

export function defineConvert(command: Command): void {
  command
    .description("print another system's sampling policies as a rules file")
    .argument('<file>', 'a path or URL, or "-" for standard input')
    .option('--processor <name>', 'which one, if the file has several')
    .addHelpText('after', HELP)
    .action(async (file: string, { processor }: { processor?: string }) => {
      const source =
        file === '-'
          ? { ...inlineSource('standard input', ''), bytes: await buffer(process.stdin) }
          : await readSource(file);
      const conversion = convert(source, process.env, processor);
      if (!conversion)
        throw new Error(`${source.name} has no tail_sampling, cascading_filter or Fluent Bit sampling processor`);
      loadRules([inlineSource(`${source.name}, as converted`, conversion.text)]);
      process.stdout.write(conversion.text);
    });
}
