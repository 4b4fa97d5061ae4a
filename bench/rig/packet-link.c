// A link between two network namespaces that works on IP packets, so that the kernel's own TCP meets
// its rate, delay, drop-tail queue and loss. It makes a device "link0" in each namespace.
// A line on stdin is a new rate in Mbit/s, and the end of stdin ends the link.
//
// usage: packet-link NAMESPACE_A NAMESPACE_B MBIT ONE_WAY_MS QUEUE_MS LOSS_PERCENT SEED
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define SLOTS 32768
#define SHORTEST_WAIT_MS 0.1
#define LONGEST_WAIT_MS 100

typedef struct { double due; int size; char bytes[1500]; } Packet;
typedef struct { int from, to; double free_at; unsigned head, tail; Packet *ring; unsigned short dice[3]; } Way;

static double bytes_per_ms, delay_ms, queue_ms, loss;

static double now_ms(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1e3 + t.tv_nsec / 1e6;
}

static int open_device(const char *namespace) {
  char path[256];
  snprintf(path, sizeof path, "/run/netns/%s", namespace);
  struct ifreq request = { .ifr_name = "link0", .ifr_flags = IFF_TUN | IFF_NO_PI };
  int fd = -1;
  if (setns(open(path, O_RDONLY), CLONE_NEWNET) == 0) fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK);
  if (fd >= 0 && ioctl(fd, TUNSETIFF, &request) == 0) return fd;
  perror(namespace);
  exit(1);
}

static void take_packets(Way *way) {
  for (;;) {
    Packet *packet = &way->ring[way->tail % SLOTS];
    packet->size = read(way->from, packet->bytes, sizeof packet->bytes);
    if (packet->size <= 0) return;
    double now = now_ms(), start = way->free_at > now ? way->free_at : now;
    if (erand48(way->dice) < loss || start - now > queue_ms || way->tail - way->head >= SLOTS - 1) continue;
    way->free_at = start + packet->size / bytes_per_ms;
    packet->due = way->free_at + delay_ms;
    way->tail++;
  }
}

// Returns how long it is until the next one is due.
static double deliver_packets(Way *way) {
  for (; way->head != way->tail; way->head++) {
    Packet *packet = &way->ring[way->head % SLOTS];
    double left = packet->due - now_ms();
    if (left > 0) return left;
    // A packet that the other side refuses is lost, as on any link.
    if (write(way->to, packet->bytes, packet->size) < 0) continue;
  }
  return LONGEST_WAIT_MS;
}

int main(int argc, char **argv) {
  if (argc != 8) return 2;
  int a = open_device(argv[1]), b = open_device(argv[2]);
  bytes_per_ms = 125 * atof(argv[3]);
  delay_ms = atof(argv[4]);
  queue_ms = atof(argv[5]);
  loss = atof(argv[6]) / 100;
  Way ways[2] = { { a, b, .ring = calloc(SLOTS, sizeof(Packet)) }, { b, a, .ring = calloc(SLOTS, sizeof(Packet)) } };
  for (int at = 0; at < 2; at++) ways[at].dice[1] = atoi(argv[7]), ways[at].dice[2] = at;
  puts("ready");
  fflush(stdout);
  for (;;) {
    double wait = LONGEST_WAIT_MS;
    for (Way *way = ways; way < ways + 2; way++) {
      take_packets(way);
      double left = deliver_packets(way);
      if (left < wait) wait = left;
    }
    struct pollfd inputs[] = { { a, POLLIN }, { b, POLLIN }, { STDIN_FILENO, POLLIN } };
    struct timespec limit = { 0, 1e6 * (wait < SHORTEST_WAIT_MS ? SHORTEST_WAIT_MS : wait) };
    ppoll(inputs, 3, &limit, NULL);
    if (!inputs[2].revents) continue;
    char line[32] = "";
    if (read(STDIN_FILENO, line, sizeof line - 1) <= 0) return 0;
    bytes_per_ms = 125 * atof(line);
  }
}
