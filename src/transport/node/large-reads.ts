import { Buffer } from 'node:buffer';
import { connect, type Socket, type TcpNetConnectOpts } from 'node:net';

/** Four default chunks: a chunk that lies in a larger block would be copied out of it. */
const BLOCK_BYTES = 256 * 1024;
const SMALLEST_READ = 16 * 1024;

/**
 * A socket that reads up to a block at a time. Node reads 64 KiB, so nearly every full chunk would
 * take two system calls and be copied together again. Only sockets that we open have this choice.
 */
export function connectWithLargeReads({ host, port }: TcpNetConnectOpts): Socket {
  let free = Buffer.alloc(0);
  let wanted = 2 * SMALLEST_READ;
  const socket: Socket = connect({
    host,
    port,
    onread: {
      buffer: () => {
        if (free.length < SMALLEST_READ) free = Buffer.allocUnsafeSlow(wanted);
        return free;
      },
      callback: (size) => {
        const bytes = free.subarray(0, size);
        // A connection that carries little never gets a large block.
        if (size >= SMALLEST_READ) wanted = BLOCK_BYTES;
        free = free.subarray(size);
        return socket.push(bytes);
      },
    },
  });
  return socket;
}
