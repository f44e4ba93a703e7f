import { count, counted, durationText, figure, percent } from '../base/figures.js';
import { printable } from '../base/log.js';
import type { Advice } from '../insight/advice.js';
import type { Explanation } from '../insight/explain.js';
import type { RuleStats, Stats } from '../insight/stats.js';
import type { ConditionExplanation } from '../samplers/rules/conditions.js';
import type { Change } from './comparison.js';

type Summary = Pick<Stats, 'traces' | 'spans' | 'rules'>;

export interface Report extends Summary {
  readonly seconds: number;
  readonly advice: readonly Advice[];
  readonly compare?: (Summary & { file: string; gained: Change[]; lost: Change[] }) | undefined;
  /** Null if the trace that was asked about is not in the capture. */
  readonly explain?: Explanation | null | undefined;
}

const MAX_CELL_LENGTH = 60;

/** The first `textColumns` are set to the left, and the figures after them to the right. */
function table(rows: string[][], textColumns: number): string[] {
  const cells = rows.map((row) =>
    row
      .map((cell) => printable(cell))
      .map((cell) => (cell.length > MAX_CELL_LENGTH ? `${cell.slice(0, MAX_CELL_LENGTH - 1)}…` : cell)),
  );
  const widths = cells[0].map((_, column) => cells.reduce((widest, row) => Math.max(widest, row[column].length), 0));
  return cells.map((row) =>
    `  ${row.map((cell, column) => (column < textColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]))).join('  ')}`.trimEnd(),
  );
}

function totals({ traces, spans }: Summary): string {
  const of = (noun: string, { seen, kept }: Stats['traces'] | Stats['spans']) =>
    `${count(kept)} of ${counted(seen, noun)} (${percent(kept / seen)})`;
  return `${of('trace', traces)} and ${of('span', spans)}`;
}

function rulesTable({ rules, traces: all }: Summary): string[] {
  const rate = (oneIn: number | null | undefined) => (oneIn ? `1 in ${figure(oneIn)}` : '');
  const row = ({ target, rule, sampler, traces, spans, achieved, goal }: RuleStats) => {
    const [got, wanted] = goal?.perSecond
      ? [achieved.perSecond === null ? '' : `${figure(achieved.perSecond)}/s`, `${figure(goal.perSecond)}/s`]
      : [rate(achieved.rate), rate(goal?.rate)];
    return [
      target,
      rule || sampler,
      count(traces.seen),
      percent(traces.seen / all.seen),
      count(traces.kept),
      count(spans.kept),
      got,
      sampler === 'drop' ? 'drop' : wanted,
    ];
  };
  return table([['Target', 'Rule', 'Traces', 'Share', 'Kept', 'Spans kept', 'Achieved', 'Goal'], ...rules.map(row)], 2);
}

function keysOf({ target, rule, keys }: RuleStats): string[] {
  if (!keys?.top.length) return [];
  const distinct = Object.entries(keys.distinct).map(([window, keyCount]) => `${count(keyCount)} in ${window}`);
  const rows = keys.top
    .slice(0, 5)
    .map(({ key, items, rate }) => [key || '(no fields)', count(items), `1 in ${figure(rate)}`]);
  return [
    '',
    `Keys of ${printable(rule || target)}: ${distinct.join(', ')}`,
    ...table([['Key', 'Recent spans', 'Rate'], ...rows], 1),
  ];
}

function changes(title: string, list: readonly Change[]): string[] {
  if (list.length === 0) return [`${title} nothing.`];
  const rows = list.map(({ from, to, example, traces, spans }) => [from, to, example, count(traces), count(spans)]);
  return [`${title}:`, ...table([['Rule now', 'Rule then', 'Example', 'Traces', 'Spans'], ...rows], 3)];
}

function conditionLines(
  { condition, matched, values, conditions = [] }: ConditionExplanation,
  indent: string,
): string[] {
  const saw = values
    ? values.length > 0
      ? `; saw ${values.map((value) => JSON.stringify(value).slice(0, 100)).join(', ')}`
      : '; absent'
    : '';
  return [
    printable(`${indent}${matched ? 'yes' : 'no '}  ${condition}${saw}`),
    ...conditions.flatMap((inner) => conditionLines(inner, `${indent}  `)),
  ];
}

function explanation({ traceID, kept, rate, reason, key, spans, hasRoot, target, rules }: Explanation): string[] {
  return [
    printable(
      `Trace ${traceID} of ${target}, ${counted(spans, 'span')}${hasRoot ? '' : ' and no root'}: ${kept ? 'kept' : 'dropped'}${rate ? ` at 1 in ${figure(rate)}` : ''} by ${reason}${key ? `, key ${key}` : ''}`,
    ),
    ...rules.flatMap(({ name, matched, decides, conditions }) => [
      printable(`  ${name}: ${decides ? 'decides' : matched ? 'would match' : 'no match'}`),
      ...conditions.flatMap((condition) => conditionLines(condition, '    ')),
    ]),
  ];
}

export function formatReport(report: Report): string {
  const { seconds, rules, advice, compare, explain } = report;
  return [
    `Kept ${totals(report)}, from ${durationText(Math.round(seconds) * 1000)} of traffic.`,
    '',
    ...rulesTable(report),
    ...rules.flatMap(keysOf),
    '',
    ...(advice.length > 0 ? ['Advice:', ...advice.map(({ message }) => `  - ${printable(message)}`)] : ['No advice.']),
    ...(compare
      ? [
          '',
          `${printable(compare.file)} would keep ${totals(compare)}.`,
          '',
          ...rulesTable(compare),
          '',
          ...changes('It gains', compare.gained),
          ...changes('It loses', compare.lost),
        ]
      : []),
    ...(explain ? ['', ...explanation(explain)] : []),
  ].join('\n');
}
