import { cpSync } from 'node:fs';
import { credentials, ServerCredentials } from '@grpc/grpc-js';
import { Agent, request as post } from 'undici';
import { expect, test } from 'vitest';
import { grpcBackend, grpcClient, httpBackend } from '../support/backends.js';
import { certificate } from '../support/certificates.js';
import { scratchFolder } from '../support/cleanup.js';
import { request, span } from '../support/otlp.js';
import { startTailrace } from '../support/process.js';

test('listeners require a client certificate, and take up renewed files', async () => {
  const folder = scratchFolder();
  const old = certificate(folder, 'node');
  const node = await startTailrace({
    config: { Exporters: [{ Type: 'console' }], Network: { TLS: old.files }, GRPCServerParameters: { TLS: old.files } },
  });
  const succeeds = async ({ ca, cert = null, key = null }) => {
    const options = {
      method: 'POST',
      body: request([span()]),
      headers: { 'content-type': 'application/x-protobuf' },
      reset: true,
      dispatcher: new Agent({ connect: { ca, cert, key } }),
    };
    const status = await post(`https://${node.http}/v1/traces`, options).then(
      ({ statusCode }) => statusCode,
      () => 0,
    );
    const { error } = await grpcClient(
      node.grpc,
      { 'grpc.ssl_target_name_override': 'localhost' },
      credentials.createSsl(ca, key, cert),
    ).call(request([span()]));
    return [status === 200, !error];
  };
  expect(await succeeds(old)).toEqual([true, true]);
  expect(await succeeds({ ca: old.ca })).toEqual([false, false]);
  expect(await succeeds({ ...certificate(folder, 'stranger'), ca: old.ca })).toEqual([false, false]);
  const renewed = certificate(folder, 'node');
  await expect.poll(() => succeeds(renewed)).toEqual([true, true]);
});

test('exporters check the backend and present a certificate, and deliver once their files are mended', async () => {
  const folder = scratchFolder();
  const { files } = certificate(folder, 'shared');
  const backendFolder = scratchFolder();
  const right = certificate(backendFolder, 'shared');
  const http = await httpBackend(undefined, { tls: { ...right, requestCert: true } });
  const grpc = await grpcBackend(
    undefined,
    ServerCredentials.createSsl(right.ca, [{ private_key: right.key, cert_chain: right.cert }], true),
  );
  const node = await startTailrace({
    config: {
      Exporters: [
        { ...http.exporter, TLS: files },
        { ...grpc.exporter, TLS: files },
      ],
    },
  });
  await node.post(request([span()]));
  for (const name of ['otlp-http', 'otlp-grpc'])
    await expect.poll(async () => (await node.metrics())('tailrace_exporter_retries_total', name)).toBeGreaterThan(0);
  expect(http.attempts + grpc.attempts).toBe(0);
  cpSync(backendFolder, folder, { recursive: true });
  await expect.poll(() => [http.spans().length, grpc.spans().length]).toEqual([1, 1]);
});

test.each([
  ['localhost', 1],
  ['127.0.0.1', 1],
  ['elsewhere.test', 0],
  ['127.0.0.2', 0],
])('with the ServerName %s, each exporter delivers %i', async (ServerName, delivered) => {
  const { files, cert, key } = certificate(scratchFolder(), 'backend');
  const backends = [
    await httpBackend(undefined, { tls: { cert, key } }),
    await grpcBackend(undefined, ServerCredentials.createSsl(null, [{ private_key: key, cert_chain: cert }])),
  ];
  const TLS = { CAFile: files.CAFile, ServerName };
  const node = await startTailrace({ config: { Exporters: backends.map(({ exporter }) => ({ ...exporter, TLS })) } });
  await node.post(request([span()]));
  const outcome = delivered ? 'tailrace_spans_exported_total' : 'tailrace_exporter_retries_total';
  for (const name of ['otlp-http', 'otlp-grpc'])
    await expect.poll(async () => (await node.metrics())(outcome, name)).toBeGreaterThan(0);
  expect(backends.map((backend) => backend.spans().length)).toEqual([delivered, delivered]);
});

test("a key that is not the certificate's stops the start", async () => {
  const folder = scratchFolder();
  const TLS = { CertFile: certificate(folder, 'a').files.CertFile, KeyFile: certificate(folder, 'b').files.KeyFile };
  await expect(startTailrace({ config: { Exporters: [{ Type: 'console' }], Network: { TLS } } })).rejects.toThrow(
    /a.pem, .*b.key cannot be used/,
  );
});
