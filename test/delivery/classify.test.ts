import { expect, test } from 'vitest';
import { grpcFailure, httpFailure, isAcknowledgement, isRetryableInOtlp } from '../../src/exporters/classify.js';
import { decodeResponse, encodeResponse } from '../../src/formats/otlp/replies.js';

test.each([
  ['the Collector', 400, 'http: request body too large', 'too-large'],
  ['the Collector', 500, 'Permanent error: rpc error', 'unavailable'],
  ['Honeycomb', 400, '{"error":"Request body is too large."}', 'too-large'],
  ['Honeycomb', 403, 'Event dropped due to administrative throttling', 'throttled'],
  ['Honeycomb', 401, 'unknown API key - check your credentials', 'unauthorized'],
  ['Tempo', 429, 'RATE_LIMITED: batch size (600000 bytes) exceeds ingestion limit (', 'too-large'],
  ['Tempo', 429, 'RATE_LIMITED: ingestion rate limit (local: 500000 bytes/s)', 'throttled'],
  ['Tempo', 400, 'trace ids must be 128 bit', 'invalid'],
  ['New Relic', 403, '', 'unauthorized'],
  ['Datadog', 413, '', 'too-large'],
])('%s: HTTP %i "%s" claims %s', (_, status, message, kind) => {
  expect(httpFailure({ status, headers: {} }, message, isRetryableInOtlp).kind).toBe(kind);
});

test.each([
  [8, 'grpc: received message larger than max (5 vs. 4)', undefined, 'too-large', true],
  [8, 'grpc: received message after decompression larger than max 4', undefined, 'too-large', true],
  [8, 'RESOURCE_EXHAUSTED', undefined, 'throttled', true],
  [8, 'RATE_LIMITED', 5000, 'throttled', false],
  [9, 'TRACE_TOO_LARGE', undefined, 'invalid', true],
  [12, 'unknown service', undefined, 'not-found', true],
  [13, 'failed', undefined, 'unavailable', true],
  [13, 'Received RST_STREAM with code 2', undefined, 'unavailable', false],
  [14, 'no org id', undefined, 'unavailable', false],
  [16, '', undefined, 'unauthorized', true],
])('gRPC %i "%s", with a delay of %s, claims %s', (code, message, afterMs, kind, isPermanent) => {
  expect(grpcFailure(code, message, afterMs)).toMatchObject({ kind, isPermanent });
});

test.each([
  ['', true],
  ['\x0a\x00', true],
  ['{}', true],
  ['{"partialSuccess":{}}', true],
  ['OK\n', true],
  ['"OK"', true],
  ['{"status":"ok"}', true],
  ['<!doctype html><title>Sign in</title>', false],
  ['\n<html></html>', false],
  ['Welcome to nginx!', false],
  ['{"name":"node-1","cluster_name":"search"}', false],
  ['{"status":"error"}', false],
  ['{"success":false}', false],
  ['null', false],
])('a 200 with %j is a delivery: %s', (text, expected) => {
  const body = Buffer.from(text);
  expect(decodeResponse('traces', body) !== undefined || isAcknowledgement(body)).toBe(expected);
});

test('a partial success is read in every encoding', () => {
  const expected = { rejected: 2, errorMessage: 'too_old' };
  const bodies = [
    encodeResponse(expected),
    '{"partialSuccess":{"rejectedSpans":"2","errorMessage":"too_old"}}',
    ' {"partial_success":{"rejected_spans":2,"error_message":"too_old"}}',
  ];
  for (const body of bodies) expect(decodeResponse('traces', Buffer.from(body))).toEqual(expected);
});
