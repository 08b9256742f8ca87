// A decoded message carries the fields that its definition lacks, and its encoder writes them back. They lie under a symbol,
// which a spread copies and JSON does not show. Their bytes are a Latin-1 string, so they share no memory with the input.

/** Each type has its own, so that a message spread into one of another type adds no field to it. */
export function unknownKey(typeName: string): symbol {
  return Symbol.for(`unknown fields of ${typeName}`);
}

/** Gives a message that is built anew the unknown fields of the one that it stands for. Changes and returns `fresh`. */
export function keepUnknownFields<T extends object>(fresh: T, old: object | undefined): T {
  if (old) for (const key of Object.getOwnPropertySymbols(old)) Reflect.set(fresh, key, Reflect.get(old, key));
  return fresh;
}

export function hasUnknownFields(message: object): boolean {
  return Object.getOwnPropertySymbols(message).length > 0;
}
