import { bar, element, facts, figure, percent, size, table } from './dom.js';

const note = (text) => element('p', 'muted', text);
const time = (text) => text && new Date(text).toLocaleTimeString('en-GB');
const oneIn = (rate) => (rate ? (rate < 1.005 ? 'all' : `1 in ${figure(rate)}`) : '–');
const ruleName = ({ rule, sampler }) => rule || sampler;

export function totals({ timeline, spans }) {
  const recent = timeline.slice(-3);
  const mean = (name) => figure(recent.reduce((sum, point) => sum + point[name] / recent.length, 0));
  return facts([
    ['In', mean('accepted'), 'accepted'],
    ['Kept', mean('kept'), 'kept'],
    ['Refused', mean('refused'), 'refused'],
    ['Kept since start', percent(spans.kept / spans.seen)],
    ['Waiting', figure(spans.waiting)],
  ]);
}

export function advice({ advice: list, traces }) {
  if (list.length === 0)
    return [note(traces.seen < 100 ? 'There is too little traffic to say anything yet.' : 'Nothing to mend.')];
  return [element('ul', '', ...list.map(({ message }) => element('li', '', message)))];
}

export function rules({ rules: list, traces: all }) {
  if (list.length === 0) return [note('No trace has been decided yet.')];
  const hasTargets = list.some(({ target }) => target !== '__default__');
  const row = (stats) => {
    const { target, sampler, traces, spans, bytes, goal, achieved } = stats;
    const perSecond = (value) => (value === null ? 'warming up' : `${figure(value)}/s`);
    return [
      ...(hasTargets ? [target] : []),
      ruleName(stats),
      bar(traces.seen / all.seen, percent(traces.seen / all.seen)),
      ...[traces.seen, traces.kept, spans.kept].map(figure),
      size(bytes.kept),
      goal?.perSecond ? perSecond(achieved.perSecond) : oneIn(achieved.rate),
      sampler === 'drop' ? 'drop' : goal?.perSecond ? perSecond(goal.perSecond) : oneIn(goal?.rate),
    ];
  };
  const figures = Object.fromEntries(
    ['Traces', 'Kept', 'Spans kept', 'Bytes kept', 'Achieved', 'Goal'].map((heading) => [heading, 'number']),
  );
  return [
    table({ ...(hasTargets && { Target: 'name' }), Rule: 'name', 'Share of traces': '', ...figures }, list.map(row)),
  ];
}

export function keys({ rules: list }) {
  const sections = list
    .filter((stats) => stats.keys?.top.length)
    .flatMap((stats) => [
      element('h3', '', stats.target === '__default__' ? ruleName(stats) : `${stats.target}: ${ruleName(stats)}`),
      note(
        `Distinct: ${Object.entries(stats.keys.distinct)
          .map(([window, count]) => `${figure(count)} in ${window}`)
          .join(' · ')}`,
      ),
      table(
        { Key: 'name key', 'Recent spans': 'number', Kept: 'number' },
        stats.keys.top.slice(0, 8).map(({ key, items, rate }) => [key || '(no fields)', figure(items), oneIn(rate)]),
      ),
    ]);
  return sections.length > 0 ? sections : [note('No dynamic sampler has seen traffic.')];
}

export function health({ exporters, memory, storage, cluster }) {
  const usage = ({ bytes, limit }) => bar(bytes / limit, `${size(bytes)} of ${size(limit)}`);
  const alarming = (count) => element('span', count > 0 ? 'bad' : '', figure(count));
  return [
    table(
      { Exporter: 'name', State: '', Exported: 'number', Queued: 'number', Retries: 'number', Lost: 'number' },
      exporters.map(({ name, state, exported, queued, retries, lost }) => [
        name,
        element('span', state === 'delivering' ? '' : 'bad', state),
        figure(exported),
        figure(queued),
        figure(retries),
        alarming(lost),
      ]),
    ),
    ...exporters
      .filter(({ state }) => state !== 'delivering')
      .map(({ name, state, since, lastError }) =>
        element('p', 'bad', `${name} has been ${state} since ${time(since)}: ${lastError}`),
      ),
    table({ Resource: 'name', Used: '' }, [
      ['Memory', usage(memory)],
      ['Disk', storage ? usage(storage) : element('span', 'muted', 'No Storage.Path: a crash loses waiting traces')],
    ]),
    ...(cluster.missing.length > 0
      ? [element('p', 'bad', `These figures leave out ${cluster.missing.join(', ')}, which did not answer.`)]
      : []),
    cluster.members.length === 1
      ? note('A single node, without peers.')
      : table(
          { Peer: 'name', State: '', Share: 'number' },
          cluster.members.map(({ name, state, share }) => [
            name === cluster.self ? `${name} (this)` : name,
            element('span', state === 'down' ? 'bad' : '', state),
            percent(share),
          ]),
        ),
  ];
}

const STATES = {
  kept: 'Kept',
  dropped: 'Dropped',
  buffered: 'Waiting for its verdict',
  unknown: 'Not seen, or no longer remembered',
};

export function trace({ traceID, state, reason, rate, key, spans, target, firstSeen, decidedAt }) {
  const entries = [
    ['Reason', reason],
    ['Rate', rate ? `1 in ${figure(rate)}` : undefined],
    ['Key', key],
    ['Target', target],
    ['Spans', spans?.toString()],
    ['First seen', time(firstSeen)],
    ['Decided', time(decidedAt)],
  ];
  return [
    element('h2', '', `${STATES[state]}: `, element('code', '', traceID)),
    element('dl', '', ...facts(entries.filter(([, value]) => value))),
  ];
}
