import { unescape as percentDecoded } from 'node:querystring';
import { headers } from './exporter-schema.js';
import { didYouMean } from './spelling.js';

/** Gives undefined for a value that is to be ignored. A warning continues a sentence that begins with the variable's name. */
export type Parser<T> = (value: string, warn: (message: string) => void) => T | undefined;

/** No request finishes in less. Such a number was meant as seconds. */
const MIN_TIMEOUT_MS = 100;
/** Zero means no limit, for which the specification lets a very long time stand. */
const LONGEST_TIMEOUT = '24h';

function oneOf<const T extends string>(...options: T[]): Parser<T> {
  return (value, warn) => {
    const match = options.find((option) => option === value.toLowerCase());
    if (!match) warn(`has an unknown value, and is ignored: use ${options.join(' or ')}.${didYouMean(value, options)}`);
    return match;
  };
}

export const asText: Parser<string> = (value) => value;

export const asCompression = oneOf('gzip', 'zstd', 'none');

export const asBoolean: Parser<boolean> = (value, warn) => {
  const word = oneOf('true', 'false')(value, warn);
  return word && word === 'true';
};

export const asProtocol: Parser<'grpc' | 'http/protobuf'> = (value, warn) => {
  if (value.toLowerCase() !== 'http/json') return oneOf('http/protobuf', 'grpc')(value, warn);
  warn('is http/json, which tailrace cannot send, so it sends http/protobuf: set that, or grpc');
  return 'http/protobuf';
};

/** From milliseconds to a duration as a config file has it. */
export const asTimeout: Parser<string> = (value, warn) => {
  const ms = Number(value);
  if (!/^\d{1,20}$/.test(value)) warn('is not a whole number of milliseconds, and is ignored: for 10 s, write 10000');
  else if (ms === 0) return LONGEST_TIMEOUT;
  else if (ms >= MIN_TIMEOUT_MS) return `${ms}ms`;
  else warn(`is only ${ms} ms, too short for a request, and is ignored: for ${ms} s, write ${ms * 1000}`);
  return undefined;
};

/** A warning gives an entry's position, since in a malformed one even the name may hold the secret. */
export const asHeaders: Parser<Record<string, string>> = (list, warn) => {
  const pairs = list.split(',').flatMap((entry, index) => {
    if (entry.trim() === '') return [];
    const [name, value] = entry.split(/=(.*)/s, 2).map((half) => percentDecoded(half.trim()));
    const fault =
      value === undefined
        ? 'has no "=": write name=value, with %2C for a comma in a value'
        : headers.safeParse({ [name]: value }).error?.issues[0].message;
    if (fault) warn(`is used without its entry ${index + 1}, which ${fault}`);
    return fault ? [] : [[name, value]];
  });
  return Object.fromEntries(pairs);
};
