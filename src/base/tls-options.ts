/** In PEM. Without `ca`, the system's authorities are trusted. */
export interface TlsOptions {
  ca?: string | Uint8Array;
  cert?: string | Uint8Array;
  key?: string | Uint8Array;
}
