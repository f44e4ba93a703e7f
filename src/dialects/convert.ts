import { Document, visit } from 'yaml';
import { durationText } from '../base/figures.js';
import { printable } from '../base/log.js';
import { valueAt } from '../config/layers.js';
import type { Conversion } from '../config/load-rules.js';
import type { Environment } from '../config/overrides.js';
import { ConfigError } from '../config/problems.js';
import { DEFAULT_TARGET } from '../config/rules-schema.js';
import type { Source } from '../config/source.js';
import type { Translation } from './build.js';
import { translateCascadingFilter } from './cascading-filter.js';
import { translateCollector } from './collector.js';
import { translateFluentBit } from './fluent-bit.js';
import { type Findings, type Found, recognise } from './recognise.js';
import { Setting, Untranslatable } from './setting.js';

const TRANSLATORS = {
  tail_sampling: translateCollector,
  cascading_filter: translateCascadingFilter,
  sampling: translateFluentBit,
};

/** Another system's policies as a rules file. Undefined if the source has none. `wanted` picks among several processors. */
export function convert(source: Source, environment: Environment, wanted?: string): Conversion | undefined {
  const findings = recognise(source);
  if (findings.processors.length === 0) return undefined;
  const { dialect, name, block, path, file } = choose(findings, source, wanted);
  let translation: Translation;
  try {
    // A server must not be able to read our variables back out of the rules that it sent.
    translation = TRANSLATORS[dialect](new Setting(block, path, source.isRemote ? {} : environment));
  } catch (error) {
    if (!(error instanceof Untranslatable)) throw error;
    throw new ConfigError([{ file: source.name, line: file.locate(error.path).line, message: error.message }]);
  }
  const { waitMs, afterRootMs = waitMs, differences } = translation;
  const waits =
    waitMs && afterRootMs
      ? { TraceTimeout: durationText(waitMs), SendDelay: durationText(Math.min(waitMs, afterRootMs)) }
      : undefined;
  const config = [
    ...(waits ? [`Traces: {TraceTimeout: ${waits.TraceTimeout}, SendDelay: ${waits.SendDelay}}`] : []),
    ...findings.resolvers.map(peersOf),
  ];
  const comments = [
    `Converted from ${name} in ${source.name}.`,
    ...(config.length > 0 ? ['', 'These belong in the config file:', ...config.map((line) => `  ${line}`)] : []),
    ...(differences.length > 0 ? ['', 'Differences:', ...differences.map((line) => `  - ${line}`)] : []),
  ];
  return { text: rulesText(translation, comments), waits, differences };
}

function choose({ processors, inUse }: Findings, source: Source, wanted: string | undefined): Found {
  const used = processors.filter(({ name }) => inUse.includes(name));
  const candidates = wanted ? processors.filter(({ name }) => name === wanted) : used.length > 0 ? used : processors;
  if (candidates.length === 1) return candidates[0];
  const names = processors.map(({ name }) => name).join(', ');
  throw new ConfigError([
    {
      file: source.name,
      message: `has the sampling processors ${names}: pick one with "tailrace convert --processor NAME"`,
    },
  ]);
}

/** Peers take the place of a load-balancing tier. */
function peersOf(resolver: unknown): string {
  const host = (entry: unknown) => String(entry).replace(/:\d+$/, '');
  const hosts = valueAt(resolver, ['static', 'hostnames']);
  if (Array.isArray(hosts))
    return `PeerManagement: {Type: file, Peers: [${hosts.map((entry) => `"http://${host(entry)}:8081"`).join(', ')}]}`;
  const service = valueAt(resolver, ['dns', 'hostname']) ?? valueAt(resolver, ['k8s', 'service']);
  return service
    ? `PeerManagement: {Type: dns, Peers: [${host(service)}]}`
    : 'PeerManagement: {Type: redis}, or dns with a name that resolves to every node';
}

function rulesText({ rules, limit }: Translation, comments: readonly string[]): string {
  const sampler = { ...(limit && { Limit: limit }), Rules: rules };
  const document = new Document(
    { RulesVersion: 2, Samplers: { [DEFAULT_TARGET]: { RulesBasedSampler: sampler } } },
    { aliasDuplicateObjects: false },
  );
  visit(document, {
    Map(_, node) {
      node.flow = node.has('Operator') || node.has('Rate');
    },
  });
  document.commentBefore = comments.map((line) => ` ${printable(line)}`.trimEnd() || ' ').join('\n');
  return document.toString({ lineWidth: 0, flowCollectionPadding: false });
}
