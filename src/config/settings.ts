import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { messageOf } from '../base/log.js';
import type { Config } from './config-schema.js';
import { EXAMPLE_RULES, embeddedConfig } from './embedded.js';
import { type ConfigOptions, loadConfig } from './load-config.js';
import { loadRules, type RulesOptions } from './load-rules.js';
import { warnOfIgnoredVariables } from './otel-variables.js';
import { type Environment, variableOf } from './overrides.js';
import { ConfigError, type Problem } from './problems.js';
import type { Rules } from './rules-schema.js';
import { inlineSource, readSource, type Source } from './source.js';

export interface SettingsOptions extends ConfigOptions, RulesOptions {
  readonly configLocations?: readonly string[] | undefined;
  readonly rulesLocations?: readonly string[] | undefined;
}

export interface Provenance {
  readonly type: 'config' | 'rules';
  readonly id: string;
  /** MD5 of the files, one after the other, as Refinery reports it. */
  readonly hash: string;
  readonly loaded_at: string;
}

export interface Rulebook {
  readonly config: Config;
  readonly rules: Rules;
}

export interface Settings extends Rulebook {
  readonly warnings: readonly Problem[];
  readonly provenance: readonly [config: Provenance, rules: Provenance];
  readonly isEmbedded: boolean;
}

export interface Sources {
  readonly config: readonly Source[];
  readonly rules: readonly Source[];
  /** About the variables from which the built-in config was made. */
  readonly warnings: readonly Problem[];
  readonly isEmbedded: boolean;
}

/** Where Refinery's image has its files, so that they are found when only the image changes. */
const USUAL_CONFIG = '/etc/refinery/refinery.yaml';
const USUAL_RULES = '/etc/refinery/rules.yaml';
/** Laid over the built-in config. The container image has one, to listen on all interfaces. */
const SITE_DEFAULTS = '/etc/tailrace/defaults.yaml';

function locationsOf(
  given: readonly string[] | undefined,
  variable: string,
  usual: string,
  environment: Environment,
): readonly string[] {
  if (given?.length) return given;
  return (
    variableOf(environment, variable)
      ?.value.split(',')
      .map((location) => location.trim()) ?? [usual].filter(existsSync)
  );
}

export async function readSources({
  configLocations,
  rulesLocations,
  environment = {},
  checksFiles,
}: SettingsOptions): Promise<Sources> {
  const read = (locations: readonly string[]) =>
    Promise.all(locations.map((location) => readSource(location, environment.HONEYCOMB_CONFIG_KEY)));
  const config = locationsOf(configLocations, 'CONFIG', USUAL_CONFIG, environment);
  const rules = locationsOf(rulesLocations, 'RULES_CONFIG', USUAL_RULES, environment);
  const embedded = config.length === 0 ? embeddedConfig(environment, checksFiles) : undefined;
  return {
    config: embedded ? [embedded.source, ...(await read([SITE_DEFAULTS].filter(existsSync)))] : await read(config),
    rules: await read(rules.length > 0 ? rules : [EXAMPLE_RULES]),
    warnings: embedded?.warnings ?? [],
    isEmbedded: embedded !== undefined,
  };
}

export function hashOf(sources: readonly Source[]): string {
  return sources.reduce((hash, { bytes }) => hash.update(bytes), createHash('md5')).digest('hex');
}

/** Throws a `ConfigError` with the problems of both the config and the rules. */
export async function parseSettings(sources: Sources, options: SettingsOptions): Promise<Settings> {
  const problems: Problem[] = [];
  const attempt = <T>(load: () => T): T | undefined => {
    try {
      return load();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      problems.push(...error.problems);
      return undefined;
    }
  };
  const rules = attempt(() => loadRules(sources.rules, options));
  // The waits of a converted file hold unless the config has its own.
  const waits = rules?.waits ? [inlineSource(sources.rules[0].name, JSON.stringify({ Traces: rules.waits }))] : [];
  const config = attempt(() => loadConfig([...waits, ...sources.config], options));
  for (const { settings, ...place } of rules?.plugins ?? []) {
    await options
      .loadPlugin?.(settings)
      .catch((error) =>
        problems.push({ ...place, message: `the module ${settings.Module} cannot be used: ${messageOf(error)}` }),
      );
  }
  if (!config || !rules || problems.length > 0) throw new ConfigError(problems);

  const provenanceOf = (type: Provenance['type']): Provenance => ({
    type,
    id: sources[type].map(({ name }) => name).join(', '),
    hash: hashOf(sources[type]),
    loaded_at: new Date().toISOString(),
  });
  const fellBack = !sources.isEmbedded && sources.rules[0].name === EXAMPLE_RULES && !options.rulesLocations?.length;
  const noRules = {
    file: sources.config[0].name,
    message: 'no rules file was given, so the example rules apply: name yours with -r',
  };
  const ofVariables = sources.isEmbedded
    ? sources.warnings
    : warnOfIgnoredVariables(options.environment ?? {}, sources.config);
  return {
    config: config.config,
    rules: rules.rules,
    warnings: [...ofVariables, ...config.warnings, ...rules.warnings, ...(fellBack ? [noRules] : [])],
    provenance: [provenanceOf('config'), provenanceOf('rules')],
    isEmbedded: sources.isEmbedded,
  };
}

export async function loadSettings(options: SettingsOptions): Promise<Settings> {
  return parseSettings(await readSources(options), options);
}
