/* Puts a process on the simulated clock of clock.rs. It is loaded with LD_PRELOAD.
 *
 * The test sends a time, in nanoseconds since 1970. A thread of this library moves the clock there,
 * from one timer to the next, and replies. It moves the clock only while the process is idle: every
 * thread sleeps, and no request of its own awaits a reply. So work takes no simulated time, however
 * long it takes on the machine.
 *
 * The monotonic clock starts where the test says, and has whole milliseconds. The daemon draws the
 * jitter of its polls from it, so that is the same in every run. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

/* The C library's function of this name. */
#define REAL(name) \
  __extension__({ \
    static void *_Atomic found; \
    if (!found) found = dlsym(RTLD_NEXT, #name); \
    (__typeof__(name) *)found; \
  })

#define SECOND INT64_C(1000000000)
#define MILLISECOND INT64_C(1000000)
/* Each reading advances the clock by this much, so that code which spins on the clock ends. */
#define NANOSECONDS_PER_READING 100
#define MOST_DESCRIPTORS 4096

/* A thread in a wait with a timeout. */
struct timer {
  int64_t deadline;
  pthread_t thread;
  struct timer *next;
};

enum connection { NOT_OUTGOING, AT_REST, AWAITS_REPLY };

static _Atomic int64_t now;
/* The time at which the monotonic clock was zero. */
static int64_t boot;
static pthread_mutex_t timers_lock = PTHREAD_MUTEX_INITIALIZER;
static struct timer *timers;
static _Atomic enum connection connections[MOST_DESCRIPTORS];
static int test_socket, waits_for_replies;

/* The real timeout of each wait. With one, a signal ends the wait even under SA_RESTART. */
static const struct timespec LONG_WAIT = {.tv_sec = 1000};

static int64_t nanoseconds(const struct timespec *time) {
  /* Rust gives the greatest possible time for "never". */
  return time->tv_sec > 4 * SECOND ? 4 * SECOND * SECOND : time->tv_sec * SECOND + time->tv_nsec;
}

static int64_t monotonic(int64_t time) { return (time - boot) / MILLISECOND * MILLISECOND; }

/* The deadline is on the monotonic clock. */
static void add_timer(struct timer *timer, int64_t deadline) {
  pthread_mutex_lock(&timers_lock);
  *timer = (struct timer){boot + monotonic(boot + deadline + MILLISECOND - 1), pthread_self(), timers};
  timers = timer;
  pthread_mutex_unlock(&timers_lock);
}

static void remove_timer(struct timer *timer) {
  pthread_mutex_lock(&timers_lock);
  struct timer **link = &timers;
  while (*link != timer) link = &(*link)->next;
  *link = timer->next;
  pthread_mutex_unlock(&timers_lock);
}

/* Interrupts the waits that are over, and returns the earliest deadline. A signal that comes just
 * before a wait is lost, so the caller repeats this until the timer has gone. */
static int64_t fire_timers(void) {
  int64_t earliest = INT64_MAX;
  pthread_mutex_lock(&timers_lock);
  for (struct timer *timer = timers; timer; timer = timer->next) {
    if (timer->deadline <= now) pthread_kill(timer->thread, SIGRTMIN);
    if (timer->deadline < earliest) earliest = timer->deadline;
  }
  pthread_mutex_unlock(&timers_lock);
  return earliest;
}

static int is_running(DIR *threads, const char *id) {
  char text[320];
  snprintf(text, sizeof text, "%s/stat", id);
  int file = openat(dirfd(threads), text, O_RDONLY | O_CLOEXEC);
  if (file < 0) return 0;
  ssize_t length = read(file, text, 64);
  close(file);
  const char *name_end = length > 0 ? memrchr(text, ')', length) : NULL;
  return name_end && name_end[2] != 'S';
}

static int is_busy(DIR *threads) {
  rewinddir(threads);
  for (struct dirent *entry; (entry = readdir(threads));) {
    int id = atoi(entry->d_name);
    if (id != 0 && id != gettid() && is_running(threads, entry->d_name)) return 1;
  }
  for (int at = 0; waits_for_replies && at < MOST_DESCRIPTORS; at++) {
    if (connections[at] == AWAITS_REPLY) return 1;
  }
  return 0;
}

static void advance_to(int64_t target, DIR *threads) {
  for (;;) {
    /* The pauses grow, so that long work is not slowed by the polling. */
    for (long pause = 20000; is_busy(threads); pause += pause < MILLISECOND ? pause / 2 : 0) {
      REAL(nanosleep)(&(struct timespec){.tv_nsec = pause}, NULL);
    }
    int64_t earliest = fire_timers();
    if (earliest <= now) continue;
    if (now >= target) return;
    now = earliest < target ? earliest : target;
    fire_timers();
  }
}

static void *follow_the_test(void *unused) {
  DIR *threads = opendir("/proc/self/task");
  for (int64_t target; threads && read(test_socket, &target, sizeof target) == sizeof target;) {
    advance_to(target, threads);
    if (write(test_socket, "", 1) != 1) break;
  }
  /* Without the test, time would stand still for ever. */
  _exit(EXIT_FAILURE);
  return unused;
}

static void interrupt(int signal) { (void)signal; }

__attribute__((constructor)) static void join_the_test(void) {
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  const char *path = getenv("TEST_CLOCK_SOCKET");
  snprintf(address.sun_path, sizeof address.sun_path, "%s", path ? path : "");
  waits_for_replies = !getenv("TEST_CLOCK_IGNORES_REPLIES");
  test_socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  struct {
    int64_t now, boot;
  } start;
  if (connect(test_socket, (struct sockaddr *)&address, sizeof address) != 0 ||
      read(test_socket, &start, sizeof start) != sizeof start) {
    abort();
  }
  now = start.now;
  boot = start.boot;
  sigaction(SIGRTMIN, &(struct sigaction){.sa_handler = interrupt, .sa_flags = SA_RESTART}, NULL);
  pthread_t thread;
  if (pthread_create(&thread, NULL, follow_the_test, NULL) != 0) abort();
}

/* What follows replaces the C library's ways to read the clock and to wait for it. */

int clock_gettime(clockid_t clock, struct timespec *time) {
  if (clock != CLOCK_REALTIME && clock != CLOCK_MONOTONIC) return REAL(clock_gettime)(clock, time);
  int64_t reading = now += NANOSECONDS_PER_READING;
  if (clock == CLOCK_MONOTONIC) reading = monotonic(reading);
  *time = (struct timespec){reading / SECOND, reading % SECOND};
  return 0;
}

int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time, struct timespec *left) {
  (void)clock, (void)left;
  struct timer timer;
  add_timer(&timer, nanoseconds(time) + (flags & TIMER_ABSTIME ? 0 : monotonic(now)));
  while (now < timer.deadline) REAL(nanosleep)(&LONG_WAIT, NULL);
  remove_timer(&timer);
  return 0;
}

int nanosleep(const struct timespec *time, struct timespec *left) {
  return clock_nanosleep(CLOCK_MONOTONIC, 0, time, left);
}

int epoll_wait(int poll, struct epoll_event *events, int most, int milliseconds) {
  if (milliseconds <= 0) return REAL(epoll_wait)(poll, events, most, milliseconds);
  struct timer timer;
  add_timer(&timer, monotonic(now) + milliseconds * MILLISECOND);
  int count = REAL(epoll_wait)(poll, events, most, LONG_WAIT.tv_sec * 1000);
  remove_timer(&timer);
  return count < 0 && errno == EINTR ? 0 : count;
}

/* Rust's locks and channels wait on a futex through this. */
long syscall(long number, ...) {
  long it[6];
  va_list arguments;
  va_start(arguments, number);
  for (int at = 0; at < 6; at++) it[at] = va_arg(arguments, long);
  va_end(arguments);
  int operation = it[1] & FUTEX_CMD_MASK;
  if (number != SYS_futex || (operation != FUTEX_WAIT && operation != FUTEX_WAIT_BITSET) || !it[3]) {
    return REAL(syscall)(number, it[0], it[1], it[2], it[3], it[4], it[5]);
  }
  struct timer timer;
  add_timer(&timer, nanoseconds((const struct timespec *)it[3]) + (operation == FUTEX_WAIT ? monotonic(now) : 0));
  long result = -1;
  errno = EINTR;
  while (result < 0 && (errno == EINTR || errno == ETIMEDOUT) && now < timer.deadline) {
    result = REAL(syscall)(SYS_futex, it[0], FUTEX_WAIT | (it[1] & FUTEX_PRIVATE_FLAG), it[2], &LONG_WAIT);
  }
  remove_timer(&timer);
  if (result < 0 && errno == EINTR) errno = ETIMEDOUT;
  return result;
}

/* What follows notes which of the process's own connections await a reply. */

static void note(int descriptor, enum connection state) {
  if (descriptor >= 0 && descriptor < MOST_DESCRIPTORS && connections[descriptor] != NOT_OUTGOING) {
    connections[descriptor] = state;
  }
}

int connect(int descriptor, __CONST_SOCKADDR_ARG address, socklen_t length) {
  if (descriptor >= 0 && descriptor < MOST_DESCRIPTORS && address.__sockaddr__->sa_family != AF_UNIX) {
    connections[descriptor] = AT_REST;
  }
  return REAL(connect)(descriptor, address, length);
}

ssize_t send(int descriptor, const void *bytes, size_t length, int flags) {
  note(descriptor, AWAITS_REPLY);
  return REAL(send)(descriptor, bytes, length, flags);
}

ssize_t sendmsg(int descriptor, const struct msghdr *message, int flags) {
  note(descriptor, AWAITS_REPLY);
  return REAL(sendmsg)(descriptor, message, flags);
}

ssize_t writev(int descriptor, const struct iovec *parts, int count) {
  note(descriptor, AWAITS_REPLY);
  return REAL(writev)(descriptor, parts, count);
}

ssize_t recv(int descriptor, void *bytes, size_t length, int flags) {
  ssize_t received = REAL(recv)(descriptor, bytes, length, flags);
  if (received >= 0 || errno != EAGAIN) note(descriptor, AT_REST);
  return received;
}

int close(int descriptor) {
  note(descriptor, NOT_OUTGOING);
  return REAL(close)(descriptor);
}
