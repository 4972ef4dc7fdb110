import { AsyncLocalStorage } from 'node:async_hooks';
import type { AuthError } from '../common/auth-error.js';
import { toArray } from '../common/values.js';
import type { IoSocket } from './sockets.js';

/** Calls `end` once a caller no longer meets some rules, and never before it has returned. Gives the function that stops watching. */
export type Watch = (end: (error: AuthError) => void) => () => void;

/** The rules under which a handler runs. Equal names stand for equal rules. */
interface Terms {
  name: string;
  watch: Watch;
}

interface RoomSocket extends IoSocket {
  rooms: Set<string>;
  join(rooms: string | string[]): unknown;
  leave(room: string): unknown;
}

/** Node pays for this only once it is used. */
const running = new AsyncLocalStorage<Terms & { socket: object }>();
const hooked = new WeakSet<object>();

/** Runs a socket.io handler. Whichever rooms it puts its socket in, however late, the socket leaves when `terms` end. */
export function watchingRooms<T>(socket: IoSocket, terms: Terms, handle: () => T): T {
  if (!hooked.has(socket)) hookJoin(socket as RoomSocket);
  return running.run({ ...terms, socket }, handle);
}

function hookJoin(socket: RoomSocket): void {
  hooked.add(socket);
  const watched = new Map<string, { room: string; stop: () => void }>();
  socket.once('disconnect', () => watched.forEach(({ stop }) => stop()));

  function watchRoom(room: string, { name, watch }: Terms): void {
    const key = name + room;
    if (watched.has(key)) return;
    const stop = watch(({ code: errorCode }) => {
      watched.delete(key);
      if (!socket.rooms.has(room)) return;
      void socket.leave(room);
      socket.emit('room_left', { room, errorCode });
    });
    watched.set(key, { room, stop });
  }

  const join = socket.join.bind(socket);
  socket.join = (rooms): unknown => {
    for (const [key, { room, stop }] of watched)
      if (!socket.rooms.has(room) && watched.delete(key)) stop();
    const terms = running.getStore();
    if (terms?.socket === socket && socket.connected)
      for (const room of toArray(rooms)) watchRoom(room, terms);
    return join(rooms);
  };
}
