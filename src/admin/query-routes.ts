import type { FastifyInstance, FastifyReply } from 'fastify';
import { stringify as toToml } from 'smol-toml';
import { stringify as toYaml } from 'yaml';
import { bearerToken, isSecret } from '../base/secrets.js';
import { toWritten } from '../config/describe.js';
import { isTree, type Tree } from '../config/document.js';
import { chosenSampler, DEFAULT_TARGET, rulesSchema } from '../config/rules-schema.js';
import type { Settings } from '../config/settings.js';
import { sendError } from '../receivers/http-messages.js';

/** Adds `/query/*`, all of it behind the token. `addMore` adds further routes there. */
export function addQueryRoutes(
  app: FastifyInstance,
  settings: () => Settings,
  addMore: (query: FastifyInstance) => void,
): void {
  app.register(
    async (query) => {
      query.addHook('onRequest', ({ headers }, reply, done) => {
        const token = settings().config.Debugging.QueryAuthToken;
        const given = [headers['x-honeycomb-refinery-query']?.toString(), bearerToken(headers.authorization)];
        if (given.some((each) => isSecret(each, token))) return done();
        const mend = token
          ? 'send Debugging.QueryAuthToken as X-Honeycomb-Refinery-Query'
          : 'set Debugging.QueryAuthToken to open /query';
        // 400 and these words are Refinery's.
        sendError(reply, 400, `unknown API key - check your credentials: ${mend}`);
      });
      query.setNotFoundHandler((_request, reply) => sendError(reply, 404, 'no such query'));
      query.get('/configmetadata', () => settings().provenance);
      addRulesRoutes(query, settings);
      addMore(query);
    },
    { prefix: '/query' },
  );
}

function addRulesRoutes(query: FastifyInstance, settings: () => Settings): void {
  const written = () => toWritten(rulesSchema, settings().rules) as { Samplers: Record<string, Tree> };
  query.get<{ Params: { format: string } }>('/allrules/:format', ({ params }, reply) =>
    send(reply, params.format, written(), refineryJson),
  );
  query.get<{ Params: { format: string; target: string } }>('/rules/:format/:target', ({ params }, reply) => {
    const { Samplers } = settings().rules;
    const target = Object.hasOwn(Samplers, params.target) ? params.target : DEFAULT_TARGET;
    const type = chosenSampler(Samplers[target]);
    const sampler = written().Samplers[target][type];
    return send(reply, params.format, { [type]: sampler }, () => ({ [type]: refineryJson(sampler) }));
  });
}

function send(reply: FastifyReply, format: string, rules: object, forJson: (rules: object) => unknown): FastifyReply {
  switch (format.toLowerCase()) {
    case 'yaml':
      return reply.type('application/yaml').send(toYaml(rules));
    case 'toml':
      return reply.type('application/toml').send(toToml(rules));
    case 'json':
      return reply.send(forJson(rules));
    default:
      return sendError(reply, 400, 'the format must be yaml, json or toml');
  }
}

const JSON_NAMES: Record<string, string> = { Rules: 'rule', Conditions: 'condition' };

/** Refinery's JSON has keys in lower case, but for the names of targets, and its lists in the singular. */
function refineryJson(node: unknown, holdsTargets = false): unknown {
  if (Array.isArray(node)) return node.map((member) => refineryJson(member));
  if (!isTree(node)) return typeof node === 'bigint' ? String(node) : node;
  return Object.fromEntries(
    Object.entries(node).map(([key, value]) => [
      holdsTargets ? key : (JSON_NAMES[key] ?? key.toLowerCase()),
      refineryJson(value, key === 'Samplers'),
    ]),
  );
}
