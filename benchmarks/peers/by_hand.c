/* What a simulator written for one model alone can do: by_hand m1|m2|m3 COMPLETIONS
 * Like qdsl when asked for a mean and a percentile, it sums and bins the times of one passage. Prints seconds, then
 * their mean. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define HOT static inline __attribute__((always_inline))
enum { STEPS = 256, ROOM = 4096, BINS = 1024 };

typedef struct {
  uint64_t weyl;
} Random;
typedef struct {
  uint64_t first, end;
  double stamps[ROOM];
} Line;
static double reach[STEPS + 1], level[STEPS + 1], total;
static uint64_t timed, bins[BINS];
static Line lines[10];

/* A Weyl sequence through one folded multiplication. */
HOT uint64_t bits(Random *random) {
  random->weyl += 0xa0761d6478bd642f;
  __extension__ unsigned __int128 product = (unsigned __int128)random->weyl * (random->weyl ^ 0xe7037ed1a0b428db);
  return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

static void build_ziggurat(void) {
  reach[1] = 7.69711747013104972, level[1] = exp(-reach[1]), reach[0] = reach[1] + 1;
  for (int step = 2; step <= STEPS; step++) {
    level[step] = fmin(level[step - 1] + reach[0] * level[1] / reach[step - 1], 1);
    reach[step] = -log(level[step]);
  }
}

HOT double exponential(Random *random) {
  for (double past = 0;;) {
    uint64_t word = bits(random), step = word % STEPS;
    double x = (double)(int64_t)(word >> 11) * 0x1p-53 * reach[step];
    if (__builtin_expect(x < reach[step + 1], 1)) return past + x;
    double height = (double)(int64_t)(bits(random) >> 11) * 0x1p-53;
    if (!step) past += reach[1];
    else if (level[step] + height * (level[step + 1] - level[step]) < exp(-x)) return past + x;
  }
}

HOT void put(Line *line, double stamp) { line->stamps[line->end++ % ROOM] = stamp; }
HOT double take(Line *line) { return line->stamps[line->first++ % ROOM]; }
HOT int is_empty(const Line *line) { return line->first == line->end; }
HOT void count(double time) { total += time, timed++, bins[(uint64_t)(int64_t)(4 * time) % BINS]++; }

static void single_queue(long left, Random random) {
  for (double arrival = 0, departure = INFINITY; left;)
    if (departure < arrival) {
      count(departure - take(lines)), left--;
      departure = is_empty(lines) ? INFINITY : departure + exponential(&random);
    } else {
      if (is_empty(lines)) departure = arrival + exponential(&random);
      put(lines, arrival);
      arrival += exponential(&random) * (1 / 0.9);
    }
}

/* Only the processor's jobs need stamps; the disks just count theirs. */
static void central_server(long left, Random random) {
  double cpu = exponential(&random), disks[2] = {INFINITY, INFINITY};
  int waiting[2] = {0, 0};
  for (lines->end = 6; left; left--) {
    int disk = disks[1] < disks[0];
    if (cpu < disks[disk]) {
      count(cpu - take(lines));
      disk = (int)(bits(&random) & 1);
      if (!waiting[disk]++) disks[disk] = cpu + exponential(&random) / 2;
      cpu = is_empty(lines) ? INFINITY : cpu + exponential(&random);
    } else {
      if (is_empty(lines)) cpu = disks[disk] + exponential(&random);
      put(lines, disks[disk]);
      disks[disk] = --waiting[disk] ? disks[disk] + exponential(&random) / 2 : INFINITY;
    }
  }
}

/* A tournament of 32 slots: two for each stage, then the source. A time's lowest bits name its slot. */
typedef union {
  double time;
  uint64_t word;
} Event;
HOT void plan(uint64_t *tree, uint64_t slot, double time) {
  uint64_t node = 32 + slot, word = tree[node] = ((Event){time}.word >> 5 << 5) + slot;
#pragma GCC unroll 5
  for (int round = 0; round < 5; round++, node /= 2)
    tree[node / 2] = word = word < tree[node ^ 1] ? word : tree[node ^ 1];
}

static void tandem(long left, Random random) {
  uint64_t tree[64], busy = 0;
  double born[20];
  memset(tree, 0x7f, sizeof tree);
  for (plan(tree, 20, 0); left;) {
    uint64_t slot = tree[1] % 32, stage = slot == 20 ? 0 : slot / 2 + 1;
    double now = (Event){.word = tree[1]}.time, birth = slot == 20 ? now : born[slot];
    if (slot == 20) plan(tree, 20, now + exponential(&random));
    else if (left--, is_empty(lines + slot / 2)) busy ^= 1u << slot, plan(tree, slot, 1e300);
    else born[slot] = take(lines + slot / 2), plan(tree, slot, now + 1.6 * exponential(&random));
    if (stage == 10) count(now - birth);
    else if ((busy >> 2 * stage & 3) == 3) put(lines + stage, birth);
    else {
      slot = 2 * stage + (busy >> 2 * stage & 1);
      busy ^= 1u << slot, born[slot] = birth;
      plan(tree, slot, now + 1.6 * exponential(&random));
    }
  }
}

int main(int count, char **arguments) {
  if (count != 3) return 2;
  build_ziggurat();
  clock_t start = clock();
  char model = arguments[1][1];
  (model == '1' ? single_queue : model == '2' ? central_server : tandem)(atol(arguments[2]), (Random){1});
  printf("%g %.9g\n", (double)(clock() - start) / CLOCKS_PER_SEC, total / (double)timed);
  return 0;
}
