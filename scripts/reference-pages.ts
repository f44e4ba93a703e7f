import { configSchema } from '../src/config/config-schema.js';
import { type JsonSchema, jsonSchemaOf } from '../src/config/describe.js';
import { OVERRIDES } from '../src/config/overrides.js';
import { condition, LEAF_SAMPLERS, rule, rulesBased, rulesSchema } from '../src/config/rules-schema.js';
import { VIRTUAL_FIELDS } from '../src/fields/virtual-names.js';

const NOTICE = '<!-- Written by `npm run docs` from the schemas in src/config. Edit those. -->';

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`)
    .join('\n');
}

function typeOf(schema: JsonSchema): string {
  if (schema.title) return schema.title;
  return schema.type === 'array' ? 'list' : 'map';
}

function defaultOf({ default: value }: JsonSchema, isRequired: boolean): string {
  if (value === undefined) return isRequired ? 'required' : '';
  const text = Array.isArray(value) ? value.join(', ') : typeof value === 'object' ? '' : String(value);
  return text && `\`${text}\``;
}

function keyRows(schema: JsonSchema, prefix = ''): string[][] {
  return Object.entries((schema.properties ?? {}) as Record<string, JsonSchema>).flatMap(([key, value]) => [
    [
      `\`${prefix}${key}\``,
      typeOf(value),
      defaultOf(value, schema.required?.includes(key) ?? false),
      value.description ?? '',
    ],
    ...(key === 'Sampler' ? [] : keyRows(value, `${prefix}${key}.`)),
  ]);
}

function section(title: string, schema: JsonSchema, description = schema.description): string {
  const keys = table(
    ['Key', 'Type', 'Default', 'Meaning'],
    keyRows((schema.items as JsonSchema | undefined) ?? schema),
  );
  return [`## ${title}`, description, keys].filter(Boolean).join('\n\n');
}

function page(title: string, ...parts: string[]): string {
  return `${[`# ${title}`, NOTICE, ...parts].join('\n\n')}\n`;
}

function configPage(): string {
  const groups = Object.entries(jsonSchemaOf(configSchema).properties as Record<string, JsonSchema>);
  const overrides = OVERRIDES.map(({ flag, variable, keys }) => [
    `\`--${flag}\``,
    `\`TAILRACE_${variable}\``,
    keys.map((key) => `\`${key}\``).join(', '),
  ]);
  return page(
    'Config reference',
    'Every key of the config file. [Operating](operating.md) says how files are found, merged and reloaded.',
    'A duration is written as `500ms`, `30s` or `1m30s`, and counts in whole milliseconds up to 24 days. A size is written as `512MiB` or `2GB`. Zero or an empty value means the default. An *item* is a span, span event, link, log record or Honeycomb event.',
    ...groups.map(([name, group]) => section(name, group)),
    '## Flags and variables',
    'A flag outranks its variable, which outranks the files. Each variable also works with `REFINERY_` for `TAILRACE_`.',
    table(
      ['Flag', 'Variable', 'Sets'],
      [
        ['`-c`, `--config`', '`TAILRACE_CONFIG`', 'The config files'],
        ['`-r`, `--rules_config`', '`TAILRACE_RULES_CONFIG`', 'The rules files'],
        ...overrides,
      ],
    ),
  );
}

function rulesPage(): string {
  return page(
    'Rules reference',
    'Every key of the rules file. [Rules](rules.md) says what they do together.',
    section('The file', jsonSchemaOf(rulesSchema)),
    section('RulesBasedSampler', jsonSchemaOf(rulesBased)),
    section('A rule', jsonSchemaOf(rule)),
    section('A condition', jsonSchemaOf(condition)),
    '## Virtual fields',
    'Those in lower case read one place of OTLP exactly, with none of the merging of ordinary fields. For a span event or link, `?.span` is its span.',
    table(
      ['Field', 'Meaning'],
      Object.entries(VIRTUAL_FIELDS).map(([name, meaning]) => [`\`${name}\``, meaning]),
    ),
    ...Object.entries(LEAF_SAMPLERS).map(([name, schema]) => section(name, jsonSchemaOf(schema))),
  );
}

export function referenceFiles(): Record<string, string> {
  const json = (schema: JsonSchema) => `${JSON.stringify(schema, undefined, 1)}\n`;
  return {
    'docs/config-reference.md': configPage(),
    'docs/rules-reference.md': rulesPage(),
    'config/schemas/config.json': json(jsonSchemaOf(configSchema)),
    'config/schemas/rules.json': json(jsonSchemaOf(rulesSchema)),
  };
}
