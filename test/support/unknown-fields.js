// Fields of a later release, to plant in messages and find again.

import { unknownKey } from "../../dist/base/wire/unknown.js";

const keyOf = (type) => unknownKey(type.includes(".") ? type : `strewn.internal.v1.${type}`);

/** Field 99, a string of under 128 characters, encoded. */
export const laterField = (text) => `\x9a\x06${String.fromCharCode(text.length)}${text}`;

/** A copy of the message with one unknown field, which by default holds the type's name. */
export const withLater = (type, message, fields = laterField(type)) => ({ ...message, [keyOf(type)]: fields });

export const unknownOf = (type, message) => message[keyOf(type)];

export const hasLater = (type, message) => unknownOf(type, message) === laterField(type);
