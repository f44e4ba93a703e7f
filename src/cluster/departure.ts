import { sleepOn } from '../base/clock.js';
import type { Engine, Parting } from '../engine/engine.js';
import type { Attendance } from './links/attendance.js';
import type { Judges } from './links/judges.js';
import type { Topology } from './membership/topology.js';
import type { HandOver } from './moves/hand-over.js';

const STEP_MS = 25;

export interface DepartureParts {
  readonly engine: Engine;
  readonly topology: Topology;
  readonly judges: Judges;
  readonly attendance: Attendance;
  readonly handOver: HandOver;
}

/**
 * Parts from the other processes, by `deadline` at the latest. If some node stays, the waiting spans move there. If none
 * does, all judges decide their traces now, together.
 */
export async function depart(parts: DepartureParts, deadline: number): Promise<Parting> {
  const { engine, topology, judges, attendance } = parts;
  const { clock } = engine;
  let parting: Parting | undefined;
  judges.isStopping = true;
  for (; clock.now() < deadline; await sleepOn(clock, STEP_MS)) {
    parting = topology.view.hasShare ? finishTogether(parts) : handOverAll(parts);
    if (parting) break;
  }
  judges.close(true);
  // A holder that saw this judge go before the others were done would announce the rest of its traces elsewhere.
  while (parting === 'decided' && attendance.links > 0 && clock.now() < deadline) await sleepOn(clock, STEP_MS);
  return parting ?? 'cut off';
}

function handOverAll({ engine, topology: { members }, judges, handOver }: DepartureParts): Parting | undefined {
  engine.setDraining(false);
  return handOver.isComplete && members.agreeOnRing && judges.areInformed ? 'alone' : undefined;
}

function finishTogether({
  engine,
  topology: { members, view },
  judges,
  attendance,
}: DepartureParts): Parting | undefined {
  if (members.awaitsFirstAnswer) return undefined;
  const { horizon, isPartial } = attendance.hearing();
  if (view.own === 0 && view.judges.length === 1 && attendance.links === 0) return isPartial ? 'cut off' : 'alone';
  if (view.own >= 0) {
    // Others may still be taking spans.
    engine.setDraining(attendance.isEveryoneStopping);
    if (horizon === undefined || !engine.holder.isAnnounced || !engine.judge.isDrained) return undefined;
    attendance.sayDone();
  }
  return judges.areInformed && judges.areDone ? 'decided' : undefined;
}
