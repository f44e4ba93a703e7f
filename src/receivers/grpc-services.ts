import { encodeResponse, GRPC_PATHS } from '../formats/otlp/replies.js';
import { messageType } from '../formats/otlp/schema.js';
import type { Signal } from '../formats/record.js';
import { smallBodies } from './body.js';
import type { Health, ReceiverContext } from './context.js';
import type { GrpcCall, GrpcMethods } from './grpc-server.js';
import { partialSuccessOf } from './intake.js';

const HEALTH_REQUEST = messageType('HealthCheckRequest');
const HEALTH_RESPONSE = messageType('HealthCheckResponse');
const [SERVING, NOT_SERVING, SERVICE_UNKNOWN] = [1, 2, 3];
const NOT_FOUND = 5;
const WATCH_INTERVAL_MS = 250;
const MAX_PROBE_BYTES = 1024;

export function grpcServices(signals: readonly Signal[], health: Health, context: ReceiverContext): GrpcMethods {
  return new Map([
    ...signals.map((signal) => [GRPC_PATHS[signal], (call: GrpcCall) => receive(signal, call, context)] as const),
    ['/grpc.health.v1.Health/Check', (call) => check(call, health)],
    ['/grpc.health.v1.Health/Watch', (call) => watch(call, health)],
  ]);
}

async function receive(
  signal: Signal,
  call: GrpcCall,
  { gate, intake, bodies, tally, config }: ReceiverContext,
): Promise<void> {
  const origin = await gate.originOf(signal, call.headers);
  const body = await call.read(bodies, config().GRPCServerParameters.MaxRecvMsgSize);
  const receipt = await intake.accept({ format: signal, origin, body });
  tally.noteAccepted(signal, 'grpc', receipt);
  call.reply(encodeResponse(partialSuccessOf(receipt)));
}

async function check(call: GrpcCall, health: Health): Promise<void> {
  const status = statusOf(await serviceOf(call), health);
  if (status === SERVICE_UNKNOWN) call.fail(NOT_FOUND, 'no such service: use "alive", "ready" or ""');
  else call.reply(HEALTH_RESPONSE.encode({ status }).finish());
}

async function watch(call: GrpcCall, health: Health): Promise<void> {
  const service = await serviceOf(call);
  let last = 0;
  const report = () => {
    const status = statusOf(service, health);
    if (status !== last) call.write(HEALTH_RESPONSE.encode({ status }).finish());
    last = status;
    // A watch never ends by itself, and would hold up a connection that is closing.
    const isOpen = !call.stream.destroyed && call.stream.session?.closed === false;
    if (isOpen) setTimeout(report, WATCH_INTERVAL_MS).unref();
    else call.stream.end();
  };
  report();
}

async function serviceOf(call: GrpcCall): Promise<string> {
  const body = await call.read(smallBodies, MAX_PROBE_BYTES);
  return smallBodies.decode(
    body,
    'a HealthCheckRequest',
    (bytes) => HEALTH_REQUEST.toObject(HEALTH_REQUEST.decode(bytes)).service ?? '',
  );
}

function statusOf(service: string, health: Health): number {
  if (service !== '' && service !== 'alive' && service !== 'ready') return SERVICE_UNKNOWN;
  // Liveness probes ask without a name, and a node that is only full must not be restarted.
  const holds = { alive: health.isAlive, '': health.isServing, ready: health.isReady }[service];
  return holds() ? SERVING : NOT_SERVING;
}
