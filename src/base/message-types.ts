// Ties hand-written types to the generated ones, so that a field which is renamed or retyped in a proto fails to compile.

import type { Lease } from "./buffers.js";
import type * as internal from "./generated/internal.js";
import type * as v1 from "./generated/v1.js";

type Messages = v1.Messages & internal.Messages;

/** The full names of the messages that `T` describes; `never` if there is none. */
export type MessageName<T> = {
  [Name in keyof Messages]: Describes<T, Messages[Name]> extends true ? Name : never;
}[keyof Messages];

/**
 * A generated message with some fields declared anew: narrower (a union of strings, a refined message), required, or optional.
 * `Changes` does not compile if it has a field that the message lacks, or has with another type.
 */
export type Refine<Message, Changes extends FieldsOf<Message, Changes>> = Omit<Message, keyof Changes> & Changes;

/** A generated message whose builder may leave these fields out. They then travel as their defaults. */
export type Optional<Message, Keys extends keyof Message> = Omit<Message, Keys> & Partial<Pick<Message, Keys>>;

type FieldsOf<Message, Changes> = {
  [Key in keyof Changes]: DescribesField<Changes, Message, Key> extends true ? unknown : never;
};

/** Whether `T` has exactly the fields of `Generated`, at every depth, each of the same type or a narrower one. */
type Describes<T, Generated> = [Generated] extends [string | number | boolean | Uint8Array | Record<string, never>]
  ? Extends<T, Generated>
  : [Generated] extends [(infer Element)[]]
    ? [T] extends [(infer Own)[]]
      ? Describes<Own, Element>
      : false
    : Extends<keyof Generated, keyof T> extends true
      ? Extends<{ [Key in SentKeys<T>]: DescribesField<T, Generated, Key> }[SentKeys<T>], true>
      : false;

type DescribesField<T, Generated, Key extends keyof T> = Key extends keyof Generated
  ? Describes<NonNullable<T[Key]>, NonNullable<Generated[Key]>>
  : false;

/** A message may carry the lease of its buffer, which is never sent. */
type SentKeys<T> = { [Key in keyof T]-?: NonNullable<T[Key]> extends Lease ? never : Key }[keyof T];

type Extends<A, B> = [A] extends [B] ? true : false;
