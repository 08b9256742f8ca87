import type { Server } from "@grpc/grpc-js";
import { HealthImplementation, type ServingStatus } from "grpc-health-check";

export const HEALTH = "grpc.health.v1.Health";
/** How soon a watcher hears of a change. */
const LOOK_EVERY_MS = 500;

/** The standard health service. The server as a whole, named "", and each of its services have the same status. */
export class Health {
  private readonly implementation = new HealthImplementation();
  private status: ServingStatus | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly services: string[],
    private isHealthy: () => boolean,
  ) {}

  addTo(server: Server): void {
    this.implementation.addToServer(server);
    this.timer = setInterval(() => this.look(), LOOK_EVERY_MS).unref();
  }

  look(): void {
    const status = this.isHealthy() ? "SERVING" : "NOT_SERVING";
    if (status === this.status) return;
    this.status = status;
    for (const name of ["", ...this.services]) this.implementation.setStatus(name, status);
  }

  stop(): void {
    clearInterval(this.timer);
    this.isHealthy = () => false;
    this.look();
  }
}
