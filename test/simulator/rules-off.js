// A module hook that replaces one of the protocol's rules with what a careless implementation would do.

const RULES_URL = new URL("../../dist/protocol/rules.js", import.meta.url).href;

export const WITHOUT = {
  R1: "export const isStaleEpoch = () => false;",
  R2: "export const isReadQuorum = (width, replies) => replies.filter(({ voter }) => voter).length >= Math.ceil(width / 2);",
  R3: "export const isKnownChosen = () => true;",
  R4: "export const votesFromTheStart = () => true;",
  R5: "export const appliedAt = () => undefined;",
  R6: "export const isBeyondHorizon = () => false;",
  R7: "export const mayPurge = () => true;",
  "R7-floor": "export const isUnderFloor = () => false;",
  "R7-round": "export const mayBePurged = () => false;",
  R8: "export const mayDropPage = () => true;",
  R9: "export const mustSettleOnJoin = () => false;",
  R10: "export const mustSettleBeforeFailing = () => false;",
  R11: `export const attemptId = (writeId) => writeId;
    export const hasHeader = (held, header) => held?.signature === header.signature;
    export const mayApplyEdit = ({ header }, edit) => header.signature === edit.base;
    export const areTwins = () => false;`,
};

let replacement;

export function initialize(rule) {
  replacement = WITHOUT[rule];
}

export function load(url, context, nextLoad) {
  if (url !== RULES_URL) return nextLoad(url, context);
  // A module's own export hides the one of that name that it passes on.
  return { format: "module", shortCircuit: true, source: `export * from "${RULES_URL}?whole"; ${replacement}` };
}
