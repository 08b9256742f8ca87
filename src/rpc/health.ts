import type { Server } from "@grpc/grpc-js";
import type { HealthImplementation, ServingStatus } from "grpc-health-check";
import { addLazily } from "./lazy-service.js";
import { loadPackage } from "./load-package.js";

export const HEALTH = "grpc.health.v1.Health";
/** How soon a watcher hears of a change. */
const LOOK_EVERY_MS = 500;

/** The standard health service. The server as a whole, named "", and each of its services have the same status. */
export class Health {
  private implementation: HealthImplementation | undefined;
  private status: ServingStatus | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly services: string[],
    private isHealthy: () => boolean,
  ) {}

  addTo(server: Server): void {
    addLazily(
      server,
      { [`/${HEALTH}/Check`]: "unary", [`/${HEALTH}/List`]: "unary", [`/${HEALTH}/Watch`]: "serverStream" },
      (to) => {
        this.implementation = new (loadPackage("grpc-health-check") as typeof import("grpc-health-check")).HealthImplementation();
        this.implementation.addToServer(to);
        this.timer = setInterval(() => this.look(), LOOK_EVERY_MS).unref();
        this.look();
      },
    );
  }

  look(): void {
    const status = this.isHealthy() ? "SERVING" : "NOT_SERVING";
    if (status === this.status || !this.implementation) return;
    this.status = status;
    for (const name of ["", ...this.services]) this.implementation.setStatus(name, status);
  }

  stop(): void {
    clearInterval(this.timer);
    this.isHealthy = () => false;
    this.look();
  }
}
