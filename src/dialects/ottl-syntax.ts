export type Expression =
  | { readonly kind: 'and' | 'or' | '-'; readonly left: Expression; readonly right: Expression }
  | { readonly kind: 'compare'; readonly operator: string; readonly left: Expression; readonly right: Expression }
  | { readonly kind: 'not'; readonly operand: Expression }
  | { readonly kind: 'literal'; readonly value: string | number | bigint | boolean | null }
  | { readonly kind: 'path'; readonly name: string; readonly keys: readonly string[] }
  | { readonly kind: 'call'; readonly name: string; readonly parameters: readonly Expression[] };

const TOKEN = /\s*("(?:\\.|[^\\"])*"|\d*\.\d+(?:e[+-]?\d+)?|\d+|[a-z_][\w.]*|[=!<>]=|\S)/giy;
const WORDS = new Map([
  ['true', true],
  ['false', false],
  ['nil', null],
]);

/** Parses the part of OTTL that conditions are written in. Throws an error that names what it met. */
export function parseOttl(text: string): Expression {
  const tokens = [...text.matchAll(TOKEN)].map(([, token]) => token);
  if (tokens.includes('"')) throw new Error('a string is not closed');
  let at = 0;
  const accept = (token: string) => tokens[at] === token && ++at > 0;
  const unexpected = () =>
    new Error(
      tokens[at] === undefined
        ? 'it ends too soon'
        : /^[+*/]$/.test(tokens[at])
          ? `arithmetic with ${tokens[at]} is not supported`
          : `${tokens[at]} is not expected`,
    );
  const expect = (token: string) => {
    if (!accept(token)) throw unexpected();
  };

  function chain(kind: 'and' | 'or' | '-', operand: () => Expression): Expression {
    let left = operand();
    while (accept(kind)) left = { kind, left, right: operand() };
    return left;
  }
  const disjunction = () => chain('or', () => chain('and', negation));
  const difference = () => chain('-', primary);

  function negation(): Expression {
    if (accept('not')) return { kind: 'not', operand: negation() };
    const left = difference();
    return /^([=!]=|[<>]=?)$/.test(tokens[at] ?? '')
      ? { kind: 'compare', operator: tokens[at++], left, right: difference() }
      : left;
  }

  function primary(): Expression {
    if (accept('(')) {
      const inner = disjunction();
      expect(')');
      return inner;
    }
    const sign = accept('-') ? '-' : '';
    const token = tokens[at] ?? '';
    if (!(sign ? /^[\d.]/ : /^["\w.]/).test(token)) throw unexpected();
    at++;
    if (token[0] === '"') return { kind: 'literal', value: unquote(token) };
    if (/^[\d.]/.test(token))
      return { kind: 'literal', value: /^\d{16,}$/.test(token) ? BigInt(sign + token) : Number(sign + token) };
    if (WORDS.has(token)) return { kind: 'literal', value: WORDS.get(token) ?? null };
    if (accept('(')) {
      const parameters: Expression[] = [];
      while (!accept(')')) {
        if (parameters.length > 0) expect(',');
        parameters.push(difference());
      }
      return { kind: 'call', name: token, parameters };
    }
    const keys: string[] = [];
    while (accept('[')) {
      if (tokens[at]?.[0] !== '"') throw new Error('only a quoted key can stand in [ ]');
      keys.push(unquote(tokens[at++]));
      expect(']');
    }
    return { kind: 'path', name: token, keys };
  }

  const expression = disjunction();
  if (at < tokens.length) throw unexpected();
  return expression;
}

function unquote(token: string): string {
  try {
    return JSON.parse(token);
  } catch {
    throw new Error(`${token} has an escape that is not valid: double the backslash`);
  }
}
