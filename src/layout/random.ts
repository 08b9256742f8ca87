// Pseudo-random permutations, after Merchant and Yu: load is even, and pair counts are left to chance.
import { range, tabulate } from "../coding/lists.js";
import { groupCount, type Scheme } from "./layout.js";

/** Marsaglia's xorshift, from a fixed seed: each call gives a whole number below the bound. */
function fixedDraws(): (bound: number) => number {
  let state = 0x2545f491;
  return (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % bound;
  };
}

export const random: Scheme = {
  needs: "as many nodes as pages",
  build(shape) {
    const draw = fixedDraws();
    let deck: number[] = [];
    const groups = tabulate(groupCount(shape.nodes, shape), () => {
      const hand: number[] = [];
      while (hand.length < shape.width) {
        if (deck.length === 0) deck = range(shape.nodes);
        // A hand that spans two decks passes over the nodes that it already has.
        let card = draw(deck.length);
        while (hand.includes(deck[card])) card = (card + 1) % deck.length;
        hand.push(...deck.splice(card, 1));
      }
      return hand;
    });
    return { period: groups.length, holders: (group) => [...groups[group % groups.length]] };
  },
};
