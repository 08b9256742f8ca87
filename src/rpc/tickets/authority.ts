// The certificate authority that a cluster's secret stands for. Whoever has the secret derives the same key.

import "reflect-metadata";
import { createECDH, hash, hkdfSync, KeyObject, randomBytes, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";

type KeyPair = webcrypto.CryptoKeyPair;

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const CURVE_ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;
/** Part of the wire format: every release must derive the same key and name. */
const KEY_PURPOSE = "strewn certificate authority 1";
/** The secret could issue another at any time, so an expiry would only let a wrong clock stop the cluster. RFC 5280, 4.1.2.5. */
const VALIDITY = { notBefore: new Date("1970-01-02T00:00:00Z"), notAfter: new Date("9999-12-31T23:59:59Z") };

export class Authority {
  private constructor(
    private readonly name: string,
    private readonly keys: KeyPair,
  ) {}

  /** The private key is made as in FIPS 186-5, A.2.1, from HKDF's output. */
  static async of(secret: string): Promise<Authority> {
    const bits = Buffer.from(hkdfSync("sha256", secret, "", KEY_PURPOSE, 40));
    const scalar = (BigInt(`0x${bits.toString("hex")}`) % (CURVE_ORDER - 1n)) + 1n;
    const d = Buffer.from(scalar.toString(16).padStart(64, "0"), "hex");
    const curve = createECDH("prime256v1");
    curve.setPrivateKey(d);
    const point = curve.getPublicKey();
    const jwk = { kty: "EC", crv: "P-256", x: point.toString("base64url", 1, 33), y: point.toString("base64url", 33) };
    return new Authority(`CN=Strewn ${hash("sha256", point).slice(0, 16)}`, {
      publicKey: await webcrypto.subtle.importKey("jwk", jwk, ALGORITHM, true, ["verify"]),
      privateKey: await webcrypto.subtle.importKey("jwk", { ...jwk, d: d.toString("base64url") }, ALGORITHM, false, ["sign"]),
    });
  }

  /** A certificate for an authority, in PEM: its own, or that of another, which those who trust this one then trust too. */
  certify(authority: Authority = this): Promise<string> {
    return this.sign(authority.name, authority.keys.publicKey, [
      new x509.BasicConstraintsExtension(true, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    ]);
  }

  /** A new key and its certificate, in PEM, for a server with these names and IP addresses. */
  async issue(hosts: string[]): Promise<{ cert: string; key: string }> {
    const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
    const names = hosts.map((host) => host.replace(/^\[|\]$/g, ""));
    const cert = await this.sign("CN=Strewn server", keys.publicKey, [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
      new x509.SubjectAlternativeNameExtension([...new Set(names)].map((value) => ({ type: isIP(value) ? "ip" : "dns", value }))),
    ]);
    return { cert, key: String(KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" })) };
  }

  private async sign(subject: string, publicKey: webcrypto.CryptoKey, extensions: x509.Extension[]): Promise<string> {
    const certificate = await x509.X509CertificateGenerator.create({
      ...VALIDITY,
      serialNumber: `01${randomBytes(15).toString("hex")}`,
      subject,
      issuer: this.name,
      publicKey,
      signingKey: this.keys.privateKey,
      signingAlgorithm: ALGORITHM,
      extensions: [
        ...extensions,
        await x509.SubjectKeyIdentifierExtension.create(publicKey),
        await x509.AuthorityKeyIdentifierExtension.create(this.keys.publicKey),
      ],
    });
    return `${certificate.toString("pem")}\n`;
  }
}
