// What a link of 5 Mbit/s to a gateway carries, and what cancelled reads cost the calls beside them.
import { connect } from "../../../dist/index.js";
import { bytesFor } from "../../support/data.js";
import { slowLink } from "../../support/slow-link.js";
import { KIB, MIB, secondsOf } from "../measure.js";
import { Strewn } from "../systems/strewn.js";

const LINK_MBITS = 5;
const TRANSFERS = 5;
const DATA = bytesFor("slow", MIB);
const READS = 2000;
const READERS = 8;

const together = (count, task) => Promise.all(Array.from({ length: count }, (_, index) => task(index)));

async function overSlowLink(client, compare) {
  const pool = client.pool("default");
  const volume = await pool.createVolume("slow", { size: TRANSFERS * MIB });
  const kinds = {
    put: (index) => pool.put(`slow${index}`, DATA),
    get: (index) => pool.get(`slow${index}`),
    "volume write": (index) => volume.write(index * MIB, DATA),
    "volume read": (index) => volume.read(index * MIB, MIB),
  };
  for (const [kind, transfer] of Object.entries(kinds)) {
    const mbits = (TRANSFERS * DATA.length * 8) / 1e6 / (await secondsOf(() => together(TRANSFERS, transfer)));
    compare(
      `${kind}, 1 MiB, ${TRANSFERS} in flight, against the rate of a slow link to the gateway`,
      "Mbit/s",
      LINK_MBITS,
      mbits,
    );
  }
}

/** How many stats a second one caller makes while others end their reads in this way. A failed call ends the benchmark. */
async function statsBeside(pool, endRead) {
  let [stats, reads] = [0, 0];
  const read = async () => {
    while (reads++ < READS) await endRead(await pool.stream("small"));
  };
  const stat = async () => {
    for (; reads < READS; stats++) await pool.stat("small");
  };
  const seconds = await secondsOf(() => Promise.all([stat(), together(READERS, read)]));
  return stats / seconds;
}

export default async function (compare) {
  const strewn = new Strewn();
  const opened = [];
  const open = async (opening) => opened[opened.push(await opening) - 1];
  try {
    await strewn.startAndPut();
    const { gateway } = strewn.layout;
    const link = await open(slowLink(gateway, (LINK_MBITS * 1e6) / 8));
    await overSlowLink(await open(connect(link.address)), compare);

    const pool = (await open(connect(gateway))).pool("default");
    await pool.put("small", DATA.subarray(0, KIB));
    const finished = await statsBeside(pool, (stream) => stream.toArray());
    const cancelled = await statsBeside(pool, (stream) => stream.destroy());
    compare(`stat, beside ${READS} reads that are cancelled rather than finished`, "a second", finished, cancelled);
  } finally {
    for (const each of opened.reverse()) await each.close();
    await strewn.stop();
  }
}
