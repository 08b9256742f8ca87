// What a caller passes in gives a fact for each type that is accepted, so a wider type adds facts and a narrower one loses some.
// What comes out gives one fact for the whole type. "put(2)" is the second parameter of put, and "put()" its result.

import { readFileSync } from "node:fs";
import { join, resolve, sep } from "node:path";
import { pathToFileURL } from "node:url";
import ts from "typescript";

const OPTIONS = { strict: true, module: ts.ModuleKind.NodeNext, lib: ["lib.es2023.d.ts"], types: ["node"] };
/** Library types whose first argument matters. The others' arguments come and go with versions of TypeScript. */
const CONTAINERS = ["Array", "ReadonlyArray", "Promise", "Iterable", "AsyncIterable", "Set"];

export async function sdkFacts(root) {
  const { name, bin, exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const values = await import(pathToFileURL(join(root, exports["."].default)));
  const facts = [
    ...Object.keys(bin).map((command) => `package ${name} installs ${command}`),
    ...Object.keys(exports).map((path) => `package ${name} exports ${path}`),
    ...Object.entries(values).map(([key, value]) => `${key} is exported at run time as a ${typeof value}`),
  ];
  return [...facts.map((fact) => `sdk ${fact}`), ...typeFacts(join(root, exports["."].types))];
}

/** The facts of a file of declarations. */
export function typeFacts(entry, options) {
  const folder = resolve(entry, "..");
  const program = ts.createProgram([entry], { ...OPTIONS, typeRoots: [join(folder, "../node_modules/@types")], ...options });
  const checker = program.getTypeChecker();
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)));
  return new Walk(checker, folder, exported).facts.map((fact) => `sdk ${fact}`);
}

class Walk {
  facts = [];
  /** The exported types, with their names. */
  #names = new Map();
  #inputs = new Set();
  #outputs = new Set();
  #entered = new Set();
  #checker;
  #folder;

  constructor(checker, folder, exported) {
    [this.#checker, this.#folder] = [checker, folder];
    const targetOf = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
    const having = (flags) => exported.map((one) => [one.name, targetOf(one)]).filter(([, symbol]) => symbol.flags & flags);
    const types = having(ts.SymbolFlags.Type).map(([name, symbol]) => [name, checker.getDeclaredTypeOfSymbol(symbol)]);
    for (const [name, type] of types) if (type.aliasSymbol ?? type.symbol) this.#names.set(type, name);
    for (const [name, symbol] of having(ts.SymbolFlags.Value)) this.#output(name, checker.getTypeOfSymbol(symbol));
    // A dry run shows which way each exported type travels.
    const ofValues = this.facts.length;
    for (const type of this.#outputs) this.#expand("", type);
    this.facts.length = ofValues;
    for (const [name, type] of types) {
      this.facts.push(`${name} is exported as a type`);
      if (this.#inputs.has(type)) this.#input(name, type);
      if (this.#outputs.has(type) || !this.#inputs.has(type)) this.#expand(name, type);
    }
  }

  /** By structure, not by name, so that a parameter may take a new type with more options. */
  #input(path, type) {
    for (const one of [type, this.#checker.getNonNullableType(type)]) this.#markInput(one);
    for (const member of this.#members(type)) {
      if (member.flags & ts.TypeFlags.Undefined) continue;
      const element = this.#elementOf(member);
      const isOurs = this.#isOurs(member);
      this.facts.push(`${path} accepts ${isOurs ? kindOf(member) : this.#nameOf(member)}`);
      if (element) this.#input(`${path}[]`, element);
      if (isOurs) this.#once(member, () => this.#inputMembers(path, member));
    }
  }

  #markInput(type) {
    this.#inputs.add(type);
    for (const part of type.isIntersection() ? type.types : basesOf(type)) this.#markInput(part);
  }

  #inputMembers(path, type) {
    for (const property of this.#propertiesOf(type)) {
      if (!(property.flags & ts.SymbolFlags.Optional)) this.facts.push(`${path} requires ${property.name}`);
      this.#input(`${path}.${property.name}`, this.#checker.getTypeOfSymbol(property));
    }
    for (const index of this.#checker.getIndexInfosOfType(type)) this.#input(`${path}.*`, index.type);
    // A callback's arguments come out, and its result goes in.
    for (const signature of type.getCallSignatures()) {
      signature.parameters.forEach((one, at) => this.#output(`${path}(${at + 1})`, this.#checker.getTypeOfSymbol(one)));
      this.#input(`${path}()`, signature.getReturnType());
    }
  }

  /** `wrap` puts a type's name into the containers around it. */
  #output(path, type, wrap = (name) => name) {
    if (!this.#names.has(type)) return this.#expand(path, type, wrap);
    this.#outputs.add(type);
    this.facts.push(`${path} is ${wrap(this.#names.get(type))}`);
    // So that a result may become a subtype.
    for (const base of basesOf(type)) if (this.#names.has(base)) this.#output(path, base, wrap);
  }

  #expand(path, type, wrap = (name) => name) {
    const element = this.#elementOf(type);
    if (element) return this.#output(path, element, (name) => wrap(`${type.symbol.name}<${name}>`));
    const members = this.#members(type);
    const label = (one) =>
      one.isStringLiteral() ? "string" : (this.#names.get(one) ?? (this.#isOurs(one) ? kindOf(one) : this.#nameOf(one)));
    const whole = members.length > 1 ? members.map(label) : [this.#isOurs(type) ? kindOf(type) : label(type)];
    this.facts.push(`${path} is ${wrap([...new Set(whole)].sort().join(" | "))}`);
    for (const member of members) {
      if (member.isStringLiteral()) this.facts.push(`${path} may be "${member.value}"`);
      else if (member !== type && this.#names.has(member)) this.#outputs.add(member);
      else if (member !== type && this.#elementOf(member)) this.#expand(path, member, wrap);
      else if (this.#isOurs(member)) this.#once(member, () => this.#outputMembers(path, member));
    }
  }

  #outputMembers(path, type) {
    for (const base of type.isIntersection() ? type.types : basesOf(type))
      if (!this.#isOurs(base)) this.facts.push(`${path} extends ${this.#nameOf(base)}`);
    for (const property of this.#propertiesOf(type))
      this.#output(`${path}.${property.name}`, this.#checker.getTypeOfSymbol(property));
    for (const index of this.#checker.getIndexInfosOfType(type)) this.#output(`${path}.*`, index.type);
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      for (const [at, parameter] of signature.parameters.entries()) {
        const { valueDeclaration: declared } = parameter;
        if (!declared.dotDotDotToken && !this.#checker.isOptionalParameter(declared))
          this.facts.push(`${path} requires parameter ${at + 1}`);
        this.#input(`${path}(${at + 1})`, this.#checker.getTypeOfSymbol(parameter));
      }
      this.#output(`${path}()`, signature.getReturnType());
    }
  }

  /** Types may contain themselves. */
  #once(type, visit) {
    if (this.#entered.has(type)) return;
    this.#entered.add(type);
    visit();
    this.#entered.delete(type);
  }

  #members(type) {
    const members = type.isUnion() ? type.types : [type];
    const isBoolean = (one) => one.flags & ts.TypeFlags.BooleanLiteral;
    if (members.filter(isBoolean).length < 2) return members;
    return [...members.filter((one) => !isBoolean(one)), this.#checker.getBooleanType()];
  }

  #elementOf(type) {
    return CONTAINERS.includes(type.symbol?.name) ? this.#checker.getTypeArguments(type)[0] : undefined;
  }

  #propertiesOf(type) {
    const isPrivate = (node) => ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier;
    const isPublic = ({ declarations = [] }) => declarations.some((node) => this.#declares(node) && !isPrivate(node));
    return this.#checker.getPropertiesOfType(type).filter(isPublic);
  }

  /** Whether it is an object or a function whose members are ours to keep, unlike those of `Uint8Array`. */
  #isOurs(type) {
    if (type.isIntersection()) return true;
    if (!(type.flags & ts.TypeFlags.Object)) return false;
    return Boolean(type.objectFlags & ts.ObjectFlags.Mapped || type.symbol?.declarations?.some((node) => this.#declares(node)));
  }

  #declares(node) {
    return resolve(node.getSourceFile().fileName).startsWith(this.#folder + sep);
  }

  #nameOf(type) {
    return type.symbol?.name ?? this.#checker.typeToString(type);
  }
}

function basesOf(type) {
  return type.isClassOrInterface() ? (type.getBaseTypes() ?? []) : [];
}

function kindOf(type) {
  return type.getConstructSignatures().length > 0 ? "class" : type.getCallSignatures().length > 0 ? "function" : "object";
}
