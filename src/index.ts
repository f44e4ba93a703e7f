export type { Fields, FieldValue, Rating, Sampler, SamplerFactory, Trace } from './samplers/plugin-api.js';
