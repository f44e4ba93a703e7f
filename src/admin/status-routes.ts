import type { FastifyInstance } from 'fastify';
import type { Registry } from 'prom-client';
import { VERSION } from '../base/version.js';
import type { Health } from '../receivers/context.js';

// `source` says "refinery" because probes and scripts written for it look for that.

export function addHealthRoutes(app: FastifyInstance, health: Health): void {
  for (const [name, holds] of Object.entries({ alive: health.isAlive, ready: health.isReady })) {
    app.get(`/${name}`, (_request, reply) =>
      reply.code(holds() ? 200 : 503).send({ [name]: holds() ? 'yes' : 'no', source: 'refinery' }),
    );
  }
  app.get('/version', () => ({ source: 'refinery', version: VERSION }));
}

export function addMetricsRoute(app: FastifyInstance, collect: () => Promise<Registry>): void {
  app.get('/metrics', async (_request, reply) => {
    const registry = await collect();
    return reply.type(registry.contentType).send(await registry.metrics());
  });
}
