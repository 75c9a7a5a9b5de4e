/* What a careless or busy caller does to the library. Exits 0 when every assertion holds. */
#include <assert.h>
#include <math.h>
#include <pthread.h>
#include <string.h>

#include "ucdn.h"

static _Thread_local long allocations;

#ifdef __GLIBC__
extern void *__libc_malloc(size_t size);

void *malloc(size_t size) {
  allocations++;
  return __libc_malloc(size);
}
#endif

static const uint8_t CLIENT[4] = {192, 0, 2, 7};
static const ucdn_request GOOD = {.address = CLIENT, .address_length = 4, .host = "video.example.com"};

static void *decide_many(void *engine) {
  ucdn_decision decision;
  char url[128];
  assert(ucdn_decide(engine, &GOOD, &decision, url, sizeof url) == UCDN_STATUS_OK);
  long before = allocations;
  for (int i = 0; i < 20000; i++) {
    assert(ucdn_decide(engine, &GOOD, &decision, url, sizeof url) == UCDN_STATUS_OK);
    assert(strstr(url, decision.target) == url + strlen("https://"));
  }
  assert(allocations == before);
  return NULL;
}

static void check_reader(ucdn_engine *engine) {
  enum { COUNT = 70 };
  ucdn_request requests[COUNT];
  ucdn_decision decisions[COUNT], single;
  ucdn_status statuses[COUNT];
  char urls[COUNT][64], url[64];
  for (int i = 0; i < COUNT; i++) requests[i] = GOOD;
  requests[3].address_length = 3;
  requests[40].host = "other.example";
  requests[69].path = "/a-path-that-is-far-too-long-for-the-room-that-there-is";

  ucdn_reader *reader = ucdn_reader_open(engine);
  assert(ucdn_reader_decide_batch(reader, requests, COUNT, decisions, statuses, (char *)urls, 64) == UCDN_STATUS_OK);
  long before = allocations;
  for (int i = 0; i < COUNT; i++) {
    assert(ucdn_reader_decide(reader, &requests[i], &single, url, sizeof url) == statuses[i]);
    assert((statuses[i] == UCDN_STATUS_OK) == (i != 3 && i != 40 && i != 69));
    assert(statuses[i] != UCDN_STATUS_OK || (!strcmp(url, urls[i]) && !strcmp(single.target, decisions[i].target)));
  }
  assert(ucdn_reader_decide_batch(reader, requests, COUNT, decisions, statuses, NULL, 64) == UCDN_STATUS_OK);
  assert(statuses[69] == UCDN_STATUS_OK && allocations == before);
  assert(ucdn_reader_decide_batch(reader, requests, 1, NULL, statuses, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(ucdn_reader_decide(NULL, &GOOD, &single, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  ucdn_reader_close(reader);
  ucdn_reader_close(ucdn_reader_open(NULL));
}

static void check_arguments(ucdn_engine *engine) {
  ucdn_decision decision;
  ucdn_request request = GOOD;
  assert(ucdn_decide(NULL, &GOOD, &decision, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(ucdn_decide(engine, NULL, &decision, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(ucdn_decide(engine, &GOOD, NULL, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  request.address_length = 3;
  assert(ucdn_decide(engine, &request, &decision, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  request = GOOD, request.kind = 9;
  assert(ucdn_decide(engine, &request, &decision, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  request = GOOD, request.host = "\xff";
  assert(ucdn_decide(engine, &request, &decision, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  request.host = "other.example";
  assert(ucdn_decide(engine, &request, &decision, NULL, 0) == UCDN_STATUS_UNKNOWN_HOST);

  assert(ucdn_report(engine, "east", "east-metrics", "egress", NAN) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(ucdn_report(engine, "east", "east-metrics", "ingress", 1) == UCDN_STATUS_UNKNOWN_METRIC);
  assert(ucdn_report(engine, "south", "east-metrics", "egress", 1) == UCDN_STATUS_UNKNOWN_DCDN);
  assert(strcmp(ucdn_status_text(UCDN_STATUS_UNKNOWN_DCDN), "no dCDN has this name") == 0);
  assert(strcmp(ucdn_status_text(99), "unknown status") == 0);
}

static void check_buffers(ucdn_engine *engine) {
  const char *expected = "https://cdn.east.example/";
  ucdn_decision decision;
  char url[64];
  assert(ucdn_decide(engine, &GOOD, &decision, url, strlen(expected)) == UCDN_STATUS_BUFFER_TOO_SMALL);
  assert(url[0] == 0 && decision.location_length == strlen(expected));
  assert(ucdn_decide(engine, &GOOD, &decision, url, strlen(expected) + 1) == UCDN_STATUS_OK);
  assert(strcmp(url, expected) == 0);

  ucdn_request query = GOOD;
  query.kind = UCDN_DNS;
  assert(ucdn_decide(engine, &query, &decision, url, sizeof url) == UCDN_STATUS_OK);
  assert(url[0] == 0 && decision.scope == 24 && strcmp(decision.dcdn, "east") == 0);
}

static void check_health_and_current(ucdn_engine *engine) {
  ucdn_decision decision;
  ucdn_request viewer = GOOD;
  viewer.current = "fallback";
  assert(ucdn_decide(engine, &viewer, &decision, NULL, 0) == UCDN_STATUS_OK);
  assert(decision.reason == UCDN_REASON_ON_FALLBACK);

  viewer.current = "east";
  assert(ucdn_report_health(engine, "south", NULL, 0) == UCDN_STATUS_UNKNOWN_DCDN);
  assert(ucdn_report_health(engine, "east", "other.example", 0) == UCDN_STATUS_UNKNOWN_TARGET);
  assert(ucdn_report_health(engine, "east", "cdn.east.example", 0) == UCDN_STATUS_OK);
  assert(ucdn_decide(engine, &viewer, &decision, NULL, 0) == UCDN_STATUS_OK);
  assert(strcmp(decision.dcdn, "east") != 0);
  assert(ucdn_report_health(engine, "east", NULL, 1) == UCDN_STATUS_OK);
  assert(ucdn_decide(engine, &viewer, &decision, NULL, 0) == UCDN_STATUS_OK);
  assert(strcmp(decision.dcdn, "east") == 0);
}

static void check_overrides(ucdn_engine *engine) {
  const char *drain = "{\"drain\": \"east\", \"footprints\": [\"192.0.2.0/25\"]}";
  ucdn_decision decision;
  char text[2048];
  assert(ucdn_try_override(engine, "works", drain, text, sizeof text) == UCDN_STATUS_OK);
  assert(strstr(text, "\"from\":\"east\"") != NULL);
  assert(ucdn_set_override(engine, "on-call", "works", "{\"percent\": 20}", text, sizeof text) == UCDN_STATUS_BAD_OVERRIDE);
  assert(strstr(text, "percent") != NULL);
  assert(ucdn_set_override(engine, NULL, "works", drain, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(ucdn_list_overrides(engine, text, sizeof text) == UCDN_STATUS_OK && strcmp(text, "[]") == 0);

  assert(ucdn_set_override(engine, "on-call", "works", drain, NULL, 0) == UCDN_STATUS_OK);
  assert(ucdn_decide(engine, &GOOD, &decision, NULL, 0) == UCDN_STATUS_OK && strcmp(decision.dcdn, "east") != 0);
  assert(ucdn_list_overrides(engine, text, 20) == UCDN_STATUS_BUFFER_TOO_SMALL && text[0] == 0);
  assert(ucdn_list_overrides(engine, text, sizeof text) == UCDN_STATUS_OK && strstr(text, "on-call") != NULL);
  assert(ucdn_try_override(engine, "works", NULL, text, sizeof text) == UCDN_STATUS_OK);
  assert(strstr(text, "\"to\":\"east\"") != NULL);
  assert(ucdn_remove_override(engine, "on-call", "works", "done", NULL, 0) == UCDN_STATUS_OK);
  assert(ucdn_remove_override(engine, "on-call", "works", NULL, NULL, 0) == UCDN_STATUS_UNKNOWN_OVERRIDE);
  assert(ucdn_decide(engine, &GOOD, &decision, NULL, 0) == UCDN_STATUS_OK && strcmp(decision.dcdn, "east") == 0);
}

int main(int argc, char **argv) {
  assert(argc == 3);
  char error[8];
  assert(ucdn_open(NULL, NULL, 0) == NULL);
  assert(ucdn_open("no-such.toml", error, sizeof error) == NULL && strcmp(error, "no-such") == 0);
  /* This one has no limits, so its answers do not change with a tick of capacity control. */
  ucdn_engine *engine = ucdn_open(argv[1], NULL, 0);
  assert(engine != NULL);
#ifdef __GLIBC__
  assert(allocations > 0);
#endif
  assert(ucdn_report(engine, "east", "east-metrics", "egress", 1e9) == UCDN_STATUS_OK);
  check_arguments(engine);
  check_reader(engine);
  check_buffers(engine);
  check_health_and_current(engine);
  check_overrides(engine);
  ucdn_close(engine);

  engine = ucdn_open(argv[2], NULL, 0);
  assert(engine != NULL);
  pthread_t threads[4];
  for (int i = 0; i < 4; i++) {
    assert(pthread_create(&threads[i], NULL, decide_many, engine) == 0);
  }
  for (int i = 0; i < 20; i++) {
    assert(ucdn_report(engine, "east", "east-metrics", "egress", i % 2 ? 1e9 : 60e9) == UCDN_STATUS_OK);
    assert(ucdn_reload(engine, NULL, 0) == UCDN_STATUS_OK);
  }
  for (int i = 0; i < 4; i++) {
    assert(pthread_join(threads[i], NULL) == 0);
  }
  ucdn_close(engine);
  ucdn_close(NULL);
  return 0;
}
