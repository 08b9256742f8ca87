import { invalid } from "../base/errors.js";
import { advertisedAddress, parseAddresses } from "../rpc/address.js";
import { serve, type RunningServer } from "../rpc/server.js";
import { nodesAwaited } from "./default-pool.js";
import type { EtcdOptions } from "./etcd/client.js";
import { NO_SEAT, takeSoleSeat, type Seat, type SeatOptions } from "./seat.js";
import { coordinatorServices } from "./services.js";
import type { TermOptions } from "./term.js";

export interface CoordinatorServerOptions extends TermOptions {
  /** Where the map is kept: give this or `etcd`. */
  dir?: string;
  etcd?: EtcdOptions;
  listen: string;
  advertise?: string;
  httpListen?: string;
}

/** Resolves once the coordinator is active or stands by. */
export async function startCoordinator(options: CoordinatorServerOptions): Promise<RunningServer & { http?: string }> {
  const { security, httpListen } = options;
  checkOptions(options);
  let seat = NO_SEAT;
  const services = coordinatorServices(() => seat, security);
  // The ports are taken first, so that a start which fails on one leaves the store untouched.
  const server = await serve(options.listen, security, services, { isHealthy: () => seat.isHealthy() });
  let monitor: RunningServer | undefined;
  const stop = async (): Promise<void> => {
    const left = seat;
    seat = NO_SEAT;
    // Heartbeats that wait for news would hold up the server's stop.
    left.active()?.publisher.close();
    await Promise.all([server.stop(), monitor?.stop()]);
    await left.stop();
  };
  try {
    const address = advertisedAddress(server.address, options.advertise);
    if (httpListen) monitor = await (await import("./monitor.js")).monitorCoordinator(httpListen, security, () => seat);
    seat = await takeSeat({ ...options, address });
    if (options.restore) await seat.active()?.publisher.untilCurrent();
    return { address, http: monitor?.address, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

function checkOptions({ dir, etcd, defaultPool, restore }: CoordinatorServerOptions): void {
  if (dir && etcd) throw invalid("the map is kept in --dir or in --etcd; give only one of them");
  if (!dir && !etcd) throw invalid("the map needs a place; give --dir, or --etcd for several coordinators");
  if (defaultPool) nodesAwaited(defaultPool);
  if (restore) parseAddresses(restore.from);
}

async function takeSeat(options: CoordinatorServerOptions & SeatOptions): Promise<Seat> {
  if (!options.etcd) return takeSoleSeat(options.dir as string, options);
  return (await import("./etcd/seat.js")).EtcdSeat.take(options.etcd, options);
}
