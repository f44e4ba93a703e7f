import { writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import type { Command } from 'commander';
import { stringify } from 'yaml';
import { configSchema } from '../config/config-schema.js';
import { toWritten } from '../config/describe.js';
import { OVERRIDES } from '../config/overrides.js';
import { formatProblem } from '../config/problems.js';
import { rulesSchema } from '../config/rules-schema.js';
import { loadSettings, type Settings, type SettingsOptions } from '../config/settings.js';
import { collect, RULES_OPTIONS } from './options.js';

interface ServeFlags {
  config?: string[];
  rules_config?: string[];
  /** True for `--validate`, false for `--no-validate`. */
  validate?: boolean;
  writeConfig?: string;
  writeRules?: string;
  interfaceNames?: boolean;
  debug?: boolean;
}

export function defineServe(command: Command): void {
  command
    .option('-c, --config <file>', 'config file or URL; repeat to merge several', collect)
    .option(
      '-r, --rules_config <file>',
      "rules file or URL, or a Collector's, Fluent Bit's or Sumo Logic's config; repeat to merge several",
      collect,
    )
    .option('-V, --validate', 'check the config and rules, then exit with 0 or 1')
    .option('--no-validate', 'only warn of unknown keys')
    .option('--write-config <file>', 'write the config in force, defaults and secrets included, then exit')
    .option('--write-rules <file>', 'write the rules in force, defaults included, then exit')
    .option('--interface-names', 'list the network interfaces, then exit')
    .option('-d, --debug', "no effect: Refinery's debug service is Go's profiler");
  const flags: Record<string, string[]> = {};
  command.optionsGroup('Settings (each also a variable; prefer that for secrets):');
  for (const { flag, variable, keys } of OVERRIDES) {
    command.option(`--${flag} <value>`, `${keys.join(', ')} [TAILRACE_${variable}]`, (value) => {
      flags[flag] = collect(value, flags[flag]);
    });
  }
  command.action(async (given: ServeFlags) => {
    if (given.interfaceNames) return console.log(Object.keys(networkInterfaces()).join('\n'));
    if (given.debug) console.error('warning: --debug has no effect here: use node --inspect or --cpu-prof');
    const options: SettingsOptions = {
      configLocations: given.config,
      rulesLocations: given.rules_config,
      flags,
      environment: process.env,
      lenient: given.validate === false,
      ...RULES_OPTIONS,
    };
    const settings = await loadSettings({ ...options, checksFiles: true });
    if (given.validate || given.writeConfig || given.writeRules) report(settings, given);
    else await (await import('./run-node.js')).runNode(settings, options);
  });
}

function report(
  { config, rules, warnings, provenance }: Settings,
  { validate, writeConfig, writeRules }: ServeFlags,
): void {
  for (const warning of warnings) (validate ? console.log : console.error)(`warning: ${formatProblem(warning)}`);
  if (writeConfig) writeFileSync(writeConfig, stringify(toWritten(configSchema, config)), { mode: 0o600 });
  if (writeRules) writeFileSync(writeRules, stringify(toWritten(rulesSchema, rules)));
  if (validate) console.log(`Valid: ${provenance.map(({ id }) => id).join(' and ')}`);
}
