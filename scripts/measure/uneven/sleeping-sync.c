// Preloaded, it makes each fdatasync longer by the milliseconds in the file $SYNC_DELAYS/PID.
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define STEP_MS 10

static double delay_ms(void) {
  char path[4096];
  double ms = 0;
  snprintf(path, sizeof path, "%s/%d", getenv("SYNC_DELAYS"), getpid());
  FILE *file = fopen(path, "r");
  if (file == NULL) return 0;
  if (fscanf(file, "%lf", &ms) != 1) ms = 0;
  fclose(file);
  return ms;
}

int fdatasync(int fd) {
  // It looks again at each step, so that a sync that hangs can be let go.
  for (double ms = 0; ms < delay_ms(); ms += STEP_MS) usleep(1000 * STEP_MS);
  return syscall(SYS_fdatasync, fd);
}
