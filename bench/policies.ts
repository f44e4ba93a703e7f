// Each policy as rules for tailrace and Refinery, and as the Collector's nearest equal.
import { readFileSync } from 'node:fs';
import { KEEP_ERRORS, oneIn, ruleList } from '../test/support/rig.js';

const errors = { name: 'errors', type: 'status_code', status_code: { status_codes: ['ERROR'] } };
const percent = (sampling_percentage) => ({
  name: 'rest',
  type: 'probabilistic',
  probabilistic: { sampling_percentage },
});
const text = (key, values, enabled_regex_matching = false) => ({
  name: key,
  type: 'string_attribute',
  string_attribute: { key, values, enabled_regex_matching },
});
const range = (key, min_value, max_value) => ({
  name: `${key} ${min_value}`,
  type: 'numeric_attribute',
  numeric_attribute: { key, min_value, max_value },
});
const STATUS = ['http.response.status_code', 'http.status_code'];

export const POLICIES = {
  'errors, then 4%': {
    rules: ruleList([KEEP_ERRORS, { Name: 'rest', SampleRate: 25 }]),
    collector: [errors, percent(4)],
  },
  'keep all': { rules: oneIn(1), collector: [{ name: 'all', type: 'always_sample' }] },
  'rules.example.yaml': {
    rules: readFileSync(new URL('../rules.example.yaml', import.meta.url), 'utf8'),
    collector: [],
  },
  'eight rules': {
    rules: ruleList([
      {
        Name: 'health checks',
        Drop: true,
        Conditions: [{ Field: 'root.http.route', Operator: 'matches', Value: '^/(healthz|ready)$' }],
      },
      {
        Name: 'noisy services',
        Drop: true,
        Conditions: [{ Field: 'service.name', Operator: 'in', Value: ['cron', 'synthetic'] }],
      },
      KEEP_ERRORS,
      { Name: '5xx', SampleRate: 1, Conditions: [{ Fields: STATUS, Operator: '>=', Value: 500, Datatype: 'int' }] },
      {
        Name: 'gRPC errors',
        SampleRate: 1,
        Conditions: [{ Field: 'rpc.grpc.status_code', Operator: '>=', Value: 2, Datatype: 'int' }],
      },
      {
        Name: 'slow',
        SampleRate: 1,
        Scope: 'span',
        Conditions: [
          { Field: 'duration_ms', Operator: '>=', Value: 2000, Datatype: 'float' },
          { Field: 'span.kind', Operator: '=', Value: 'server' },
        ],
      },
      {
        Name: 'key accounts',
        SampleRate: 1,
        Conditions: [{ Field: 'user.id', Operator: 'in', Value: ['user-1', 'user-2'] }],
      },
      {
        Name: 'rest',
        Sampler: {
          EMADynamicSampler: {
            GoalSampleRate: 25,
            AdjustmentInterval: '2s',
            FieldList: ['root.service.name', 'root.http.route', STATUS[0]],
          },
        },
      },
    ]),
    // It has no dynamic sampler, so it gets the cheaper fixed rate.
    collector: [
      {
        name: 'health checks',
        type: 'drop',
        drop: { drop_sub_policy: [text('http.route', ['^/(healthz|ready)$'], true)] },
      },
      {
        name: 'noisy services',
        type: 'drop',
        drop: { drop_sub_policy: [text('service.name', ['cron', 'synthetic'])] },
      },
      errors,
      range(STATUS[0], 500, 599),
      range('rpc.grpc.status_code', 2, 16),
      { name: 'slow', type: 'latency', latency: { threshold_ms: 2000 } },
      text('user.id', ['user-1', 'user-2']),
      percent(4),
    ],
  },
};
