// The SDK's public types are written by hand, so that a change to a proto cannot change them unnoticed. They travel as they
// are, so this file compiles only while each has the fields of its message.

import type * as admin from "../base/admin-types.js";
import type { MessageName } from "../base/message-types.js";
import type * as api from "../model/api.js";

type SentAs<T, Name extends MessageName<T>> = Name;

export type PublicMessages = [
  SentAs<admin.ClusterStatus, "strewn.v1.ClusterStatus">,
  SentAs<admin.CreatedPool, "strewn.v1.CreatedPool">,
  SentAs<admin.PoolOptions & { name: string }, "strewn.v1.CreatePoolRequest">,
  SentAs<admin.PoolChange & { name: string }, "strewn.v1.SetPoolRequest">,
  SentAs<admin.ChangedPool, "strewn.v1.ChangedPool">,
  SentAs<admin.MaintenanceOptions & { node: string }, "strewn.v1.StartMaintenanceRequest">,
  SentAs<admin.MaintenanceReport, "strewn.v1.MaintenanceReport">,
  SentAs<admin.SalvageReport, "strewn.v1.SalvageReport">,
  SentAs<admin.ScrubReport, "strewn.v1.ScrubReport">,
  SentAs<Partial<admin.Settings>, "strewn.v1.SettingsChange">,
  SentAs<api.ObjectInfo, "strewn.v1.ObjectInfo">,
  SentAs<api.VolumeInfo, "strewn.v1.VolumeInfo">,
];
