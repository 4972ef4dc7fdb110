import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isRecord, parseObject } from '../../common/values.js';
import { textOf } from './app-source.js';

const PASSPORT = ['passport@0.7', 'passport-jwt@4'];
const UP_TO_11 = ['@nestjs/config@4', '@nestjs/jwt@11', '@nestjs/passport@11', ...PASSPORT];
/** The required peers that `nest new` does not install, by the major version of `@nestjs/core`. */
export const PEERS: Record<number, string[] | undefined> = {
  10: UP_TO_11,
  11: UP_TO_11,
  12: ['@nestjs/config@12', '@nestjs/jwt@12', '@nestjs/passport@12', ...PASSPORT],
};

const MANAGERS = [
  { name: 'pnpm', verb: 'add', locks: ['pnpm-lock.yaml'] },
  { name: 'yarn', verb: 'add', locks: ['yarn.lock'] },
  { name: 'bun', verb: 'add', locks: ['bun.lock', 'bun.lockb'] },
  { name: 'npm', verb: 'install', locks: ['package-lock.json'] },
];

export interface Install {
  /** Absent if the folder has no Nest app. */
  nest?: number;
  /** Absent if no peer is missing, or if that Nest version is not supported. */
  line?: string;
}

function manifestIn(folder: string): Record<string, unknown> {
  return parseObject(textOf(join(folder, 'package.json'))) ?? {};
}

/** A workspace keeps its lock file and its packages above the app. */
function upwardsFrom(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...upwardsFrom(dirname(folder))];
}

function installCommand(folders: string[]): string {
  for (const folder of folders) {
    const named = String(manifestIn(folder).packageManager).split('@')[0];
    const manager =
      MANAGERS.find(({ name }) => name === named) ??
      MANAGERS.find(({ locks }) => locks.some((lock) => existsSync(join(folder, lock))));
    if (manager) return `${manager.name} ${manager.verb}`;
  }
  return 'npm install';
}

export function installFor(app: string): Install {
  const folders = upwardsFrom(app);
  const { dependencies, devDependencies } = manifestIn(app);
  const declared = [dependencies, devDependencies].filter(isRecord);
  /** The installed version, or else the declared range. */
  const versionOf = (name: string): string | undefined =>
    [
      ...folders.map((folder) => manifestIn(join(folder, 'node_modules', name)).version),
      ...declared.map((list) => list[name]),
    ].find((version) => typeof version === 'string');

  const nest = Number(/\d+/.exec(versionOf('@nestjs/core') ?? '')?.[0]) || undefined;
  if (nest === undefined) return {};
  const missing = PEERS[nest]?.filter((peer) => !versionOf(peer.replace(/@[\d.]+$/, ''))) ?? [];
  return missing.length > 0
    ? { nest, line: [installCommand(folders), ...missing].join(' ') }
    : { nest };
}
