// One object that describes a set of calls, for the type checker and, where it has validators, for the receiver.
import { handled } from '../base/deadlines.js';
import { invalidArgument } from '../base/errors.js';
import { checkCallback, isThenable } from './arguments.js';
import type { CallHandler } from './calls.js';

/** What a validator says of a value. */
export interface Verdict {
  /** The value as it is to be used, if there are no issues. */
  readonly value?: unknown;
  /** What is wrong with it, and where. */
  readonly issues?:
    | readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
      }[]
    | undefined;
}

/** A Standard Schema validator, as zod, valibot and arktype make them. */
export interface Schema<Input = unknown, Output = Input> {
  /** As much of that standard as is used. */
  readonly '~standard': {
    readonly validate: (value: unknown) => Verdict | Promise<Verdict>;
    readonly types?: { readonly input: Input; readonly output: Output } | undefined;
  };
}

/** Calls by name. One without `args` takes none, and one without `result` gives none. */
export type Contract = Record<string, { readonly args?: Schema; readonly result?: Schema }>;

/** A call's arguments or result, as it is sent (`'input'`) or received (`'output'`). */
export type TypeOf<Call, Part extends string, Form extends 'input' | 'output'> = Call extends {
  [Key in Part]: Schema;
}
  ? NonNullable<Call[Part]['~standard']['types']>[Form]
  : // biome-ignore lint/suspicious/noConfusingVoidType: a handler need not return anything
    void;

/** A dispatcher, a peer, or a service's context. */
export interface Callable {
  /** Sets a call's handler. */
  handle(name: string, handler: never, options?: never): unknown;
  /** Makes a call. */
  call(name: string, args?: unknown, options?: never): Promise<unknown>;
}

/** The `handle` and `call` of `Target`, held to a contract. */
export interface Contracted<Target extends Callable, Calls extends Contract> {
  /** The handler gets arguments that have passed their validator. */
  handle<Name extends keyof Calls & string>(
    name: Name,
    handler: (
      args: TypeOf<Calls[Name], 'args', 'output'>,
      about: Parameters<Parameters<Target['handle']>[1]>[1],
    ) =>
      | TypeOf<Calls[Name], 'result', 'input'>
      | PromiseLike<TypeOf<Calls[Name], 'result', 'input'>>,
    options?: Parameters<Target['handle']>[2],
  ): ReturnType<Target['handle']>;
  /** Resolves with a result that has passed its validator. */
  call<Name extends keyof Calls & string>(
    name: Name,
    ...rest: undefined extends TypeOf<Calls[Name], 'args', 'input'>
      ? [args?: TypeOf<Calls[Name], 'args', 'input'>, options?: Parameters<Target['call']>[2]]
      : [args: TypeOf<Calls[Name], 'args', 'input'>, options?: Parameters<Target['call']>[2]]
  ): Promise<TypeOf<Calls[Name], 'result', 'output'>>;
}

/** Stands in a contract for a type that has no validator. */
export function unchecked<Value>(): Schema<Value> {
  return { '~standard': { validate: (value) => ({ value }) } };
}

/** Gives `handle` and `call` with names, arguments and results as the contract says. */
export function withContract<Target extends Callable, Calls extends Contract>(
  target: Target,
  contract: Calls,
): Contracted<Target, Calls> {
  const termsOf = (name: string): Contract[string] => {
    if (Object.hasOwn(contract, name)) return contract[name] as Contract[string];
    throw invalidArgument(`The contract has no call "${name}"`);
  };
  for (const [name, terms] of Object.entries(contract)) {
    const isSchema = (each: unknown): boolean => each === undefined || Object(each)['~standard'];
    const isEntry = typeof terms === 'object' && terms !== null && !('~standard' in terms);
    if (!isEntry || !isSchema(terms.args) || !isSchema(terms.result))
      throw invalidArgument(
        `In the contract, "${name}" must be { args, result }, each a validator`,
      );
  }
  const call = async (name: string, args: unknown, options: never): Promise<unknown> => {
    const { result } = termsOf(name);
    return checked(result, await target.call(name, args, options), `The result of "${name}"`);
  };
  const contracted = {
    handle: (name: string, handler: CallHandler<unknown>, options: never) => {
      const { args } = termsOf(name);
      const what = `The argument of "${name}"`;
      checkCallback(handler);
      const take = (given: unknown, about: unknown): unknown =>
        andThen(checked(args, given, what), (value) => handler(value, about));
      return target.handle(name, take as never, options);
    },
    call: (...given: Parameters<typeof call>) => handled(call(...given)),
  };
  return contracted as unknown as Contracted<Target, Calls>;
}

function checked(schema: Schema | undefined, given: unknown, what: string): unknown {
  if (!schema) return given;
  return andThen(schema['~standard'].validate(given), ({ value, issues }: Verdict) => {
    const [issue] = issues ?? [];
    if (!issue) return value;
    const field = issue.path?.map((step) => String(Object(step).key ?? step)).join('.');
    throw invalidArgument(`${what} is not valid${field ? ` at "${field}"` : ''}: ${issue.message}`);
  });
}

/** Most validators answer at once, and then so do we. */
function andThen<Value>(value: Value | PromiseLike<Value>, next: (value: Value) => unknown) {
  return isThenable(value) ? value.then(next as never) : next(value);
}
