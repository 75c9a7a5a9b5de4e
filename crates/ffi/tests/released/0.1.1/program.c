/* A program that uses what release 0.1.1 added. It is built with that header and with today's, and
 * exits 0 when every assertion holds. */
#include <assert.h>
#include <string.h>

#include "ucdn.h"

#define HAS_TYPE(value, type) _Generic(value, __typeof__(type) *: 1, default: 0)
#define FUNCTION(name, type) static_assert(HAS_TYPE(&name, type), #name)
#define VALUE(name, value) static_assert(name == value, #name)
/* Sizes and offsets are those of 64-bit targets. */
#define BYTES(measure, bytes) static_assert(sizeof(void *) != 8 || measure == bytes, #measure)

VALUE(UCDN_STATUS_UNKNOWN_TARGET, 8);
VALUE(UCDN_REASON_UNHEALTHY, 8);
VALUE(UCDN_REASON_ON_FALLBACK, 9);
VALUE(UCDN_REASON_ROUTED, 10);

/* These are the strides of a batch's arrays. */
BYTES(sizeof(ucdn_request), 88);
BYTES(sizeof(ucdn_decision), 376);
BYTES(sizeof(ucdn_status), 4);

static_assert(HAS_TYPE(&((ucdn_request *)0)->current, const char *), "current");
BYTES(offsetof(ucdn_request, current), 80);

FUNCTION(ucdn_report_health, ucdn_status(const ucdn_engine *, const char *, const char *, uint32_t));
FUNCTION(ucdn_reader_open, struct ucdn_reader *(const ucdn_engine *));
FUNCTION(ucdn_reader_decide, ucdn_status(ucdn_reader *, const ucdn_request *, ucdn_decision *, char *, size_t));
FUNCTION(ucdn_reader_decide_batch,
         ucdn_status(ucdn_reader *, const ucdn_request *, size_t, ucdn_decision *, ucdn_status *, char *, size_t));
FUNCTION(ucdn_reader_close, void(ucdn_reader *));

int main(int argc, char **argv) {
  assert(argc == 2);
  ucdn_engine *engine = ucdn_open(argv[1], NULL, 0);
  ucdn_reader *reader = ucdn_reader_open(engine);
  assert(reader != NULL);

  const uint8_t client[] = {192, 0, 2, 7};
  const ucdn_request requests[] = {
      {.address = client, .address_length = 4, .host = "video.example.com", .current = "fallback"},
      {.address = client, .address_length = 4, .host = "other.example"},
      {.address = client, .address_length = 4, .host = "video.example.com", .current = "east"},
  };
  ucdn_decision decisions[3];
  ucdn_status statuses[3];
  char urls[3][64];
  assert(ucdn_reader_decide_batch(reader, requests, 3, decisions, statuses, (char *)urls, 64) == UCDN_STATUS_OK);
  assert(statuses[0] == UCDN_STATUS_OK && decisions[0].reason == UCDN_REASON_ON_FALLBACK);
  assert(statuses[1] == UCDN_STATUS_UNKNOWN_HOST);
  assert(statuses[2] == UCDN_STATUS_OK && strcmp(urls[2], "https://cdn.east.example/") == 0);

  assert(ucdn_report_health(engine, "east", "other.example", 0) == UCDN_STATUS_UNKNOWN_TARGET);
  assert(ucdn_report_health(engine, "east", "cdn.east.example", 0) == UCDN_STATUS_OK);
  assert(ucdn_reader_decide(reader, &requests[2], decisions, urls[0], 64) == UCDN_STATUS_OK);
  assert(decisions[0].reason == UCDN_REASON_UNHEALTHY && strcmp(urls[0], "https://edge.example.net/") == 0);
  assert(ucdn_report_health(engine, "east", NULL, 1) == UCDN_STATUS_OK);

  /* A reader keeps the engine running. */
  ucdn_close(engine);
  assert(ucdn_reader_decide(reader, &requests[2], decisions, NULL, 0) == UCDN_STATUS_OK);
  assert(decisions[0].reason == UCDN_REASON_DELEGATED);
  ucdn_reader_close(reader);
  return 0;
}
