/* Preloaded into a daemon, this moves its clocks and breaks its name lookups.
 *
 * AUTHD_TEST_MACHINE names a file that holds one `struct machine`, which the test rewrites in place. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static volatile struct machine {
    int64_t suspended_seconds; /* pass on the boot clock and the wall clock, but not the monotonic one */
    int64_t wall_step_seconds;
    int64_t dns_is_down;
} *machine;

static int (*real_clock_gettime)(clockid_t, struct timespec *);
static int (*real_getaddrinfo)(const char *, const char *, const struct addrinfo *, struct addrinfo **);

__attribute__((constructor)) static void start(void) {
    real_clock_gettime = dlsym(RTLD_NEXT, "clock_gettime");
    real_getaddrinfo = dlsym(RTLD_NEXT, "getaddrinfo");
    int file = open(getenv("AUTHD_TEST_MACHINE"), O_RDONLY);
    machine = mmap(NULL, sizeof *machine, PROT_READ, MAP_SHARED, file, 0);
    if (machine == MAP_FAILED) abort();
    close(file);
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = real_clock_gettime(clock, time);
    if (clock == CLOCK_BOOTTIME || clock == CLOCK_REALTIME) time->tv_sec += machine->suspended_seconds;
    if (clock == CLOCK_REALTIME) time->tv_sec += machine->wall_step_seconds;
    return result;
}

int getaddrinfo(const char *host, const char *port, const struct addrinfo *hints, struct addrinfo **found) {
    return machine->dns_is_down ? EAI_AGAIN : real_getaddrinfo(host, port, hints, found);
}
