// Refuses requests that are not valid protobuf or hold too much, before a handler sees them. grpc-js answers a decoder's error with
// INTERNAL and no cause, so the decoder hands the error on as if it were the message, and an interceptor sends it.

import type { IncomingHttpHeaders } from "node:http2";
import { ServerInterceptingCall, type ServerInterceptor } from "@grpc/grpc-js";
import type protobuf from "protobufjs";
import { invalid, StrewnError } from "../base/errors.js";
import { badRequest, schema } from "../base/schema.js";
import { MessageChecker, type MessageLimits } from "../base/wire/check.js";
import { toStatus } from "./status.js";

const ECHOED_HEADERS = [":path", "grpc-encoding", "grpc-timeout"];
const ECHO_LENGTH_MAX = 200;

/** grpc-js repeats these in full when it refuses them. No value that it accepts is this long. */
export function shortenEchoedHeaders(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  for (const name of ECHOED_HEADERS) headers[name] &&= String(headers[name]).slice(0, ECHO_LENGTH_MAX);
  return headers;
}

/** A decoder for the requests of the method at `path`, for a server that has the interceptor `refuseMalformed`. */
export function checkedDecoder<T>(
  path: string,
  decode: (bytes: Buffer) => T,
  limits: MessageLimits,
  root: () => protobuf.Root = schema,
): (bytes: Buffer) => T | StrewnError {
  const [, service, name] = path.split("/");
  const method = (): protobuf.Method => root().lookupService(service).methods[name].resolve() as protobuf.Method;
  let checker: MessageChecker | undefined;
  return (bytes) => {
    checker ??= new MessageChecker(method().resolvedRequestType as protobuf.Type, limits);
    try {
      checker.check(bytes);
    } catch (error) {
      return badRequest(error);
    }
    return decode(bytes);
  };
}

/** It must be a server's first interceptor, which is the one that gets grpc-js's own call. */
export const refuseMalformed: ServerInterceptor = (_method, call) => {
  const refuse = (error: StrewnError): void => call.sendStatus(toStatus(error));
  // grpc-js drops a last message that is shorter than its prefix says. Only a private member of the pinned version tells.
  const isInMidMessage = (): boolean => (call as unknown as { decoder: { readState: number } }).decoder.readState !== 0;
  return new ServerInterceptingCall(call, {
    start: (next) =>
      next({
        onReceiveMessage: (message, pass) => (message instanceof StrewnError ? refuse(message) : pass(message)),
        onReceiveHalfClose: (pass) =>
          isInMidMessage() ? refuse(invalid("the call's last message is cut off: it is shorter than its prefix says")) : pass(),
      }),
  });
};
