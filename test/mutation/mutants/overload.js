const inScenario = (scenario) => ({ test: "test/simulator/simulator.test.js", pattern: `^the scenario ${scenario} passes` });
const inQueue = (pattern) => ({ test: "test/overload/request-queue.test.js", pattern });
const mutant = (name, file, find, replace, where) => ({ name, file: `src/${file}.ts`, find, replace, ...where });

export default [
  mutant(
    "a shed write reports a definite failure although it may be chosen",
    "protocol/proposer/write",
    "if (!this.inDoubt.isAny || hasCode(cause,",
    "if (!this.inDoubt.isAny || /too busy/.test(messageOf(cause)) || hasCode(cause,",
    inScenario("shed-in-doubt"),
  ),
  mutant(
    "a write in doubt is given up as early as a new one",
    "protocol/proposer/proposer",
    "this.limits.mayShed && !hurry &&",
    "this.limits.mayShed &&",
    inScenario("shed-in-doubt"),
  ),
  mutant(
    "a shed request passes for an answer",
    "protocol/holder/request-queue",
    'return { refusal: "busy", shed: true };',
    "return { shed: true };",
    inScenario("shed-calls"),
  ),
  mutant(
    "a page that one holder has shed is not offered again",
    "protocol/proposer/first-round",
    "if (request.read) return refusal;",
    "if (request) return refusal;",
    inScenario("shed-calls"),
  ),
  mutant(
    "an accept is shed",
    "protocol/holder/request-queue",
    "if (prepare || accept?.page)",
    "if (prepare || accept)",
    inQueue("only first rounds"),
  ),
  mutant(
    "a poll fails on a header that is not chosen",
    "protocol/proposer/write",
    "if (!isDecided(width, newest, round.replies)) return undecided;",
    "",
    inScenario("polled-lock"),
  ),
  mutant(
    "a lock's owner waits for the pages of failed polls to go",
    "protocol/proposer/write",
    "if (plan.offers && isCrowded(round)",
    "if (false && isCrowded(round)",
    inScenario("polled-lock"),
  ),
  mutant(
    "a write in doubt pauses while a hot key's log passes it by",
    "protocol/proposer/write",
    "const early = result.contention &&",
    "const early = false &&",
    inScenario("hot-key"),
  ),
  mutant(
    "a window grows whatever the delay",
    "model/step-window",
    "if (room >= 1) return",
    "if (room >= 0) return",
    inScenario("stampede"),
  ),
];
