/* A program written against release 0.1.0. It is built with that header and with today's, and
 * exits 0 when every assertion holds. */
#include <assert.h>
#include <string.h>

#include "ucdn.h"

#define HAS_TYPE(value, type) _Generic(value, __typeof__(type) *: 1, default: 0)
#define FUNCTION(name, type) static_assert(HAS_TYPE(&name, type), #name)
#define VALUE(name, value) static_assert(name == value, #name)
/* Sizes and offsets are those of 64-bit targets. */
#define BYTES(measure, bytes) static_assert(sizeof(void *) != 8 || measure == bytes, #measure)
#define FIELD(owner, name, type, offset) \
  static_assert(HAS_TYPE(&((owner *)0)->name, type), #name); \
  BYTES(offsetof(owner, name), offset)

VALUE(UCDN_HTTPS, 0);
VALUE(UCDN_HTTP, 1);
VALUE(UCDN_DNS, 2);

BYTES(sizeof(ucdn_status), 4);
VALUE(UCDN_STATUS_OK, 0);
VALUE(UCDN_STATUS_INVALID_ARGUMENT, 1);
VALUE(UCDN_STATUS_UNKNOWN_HOST, 2);
VALUE(UCDN_STATUS_UNKNOWN_DCDN, 3);
VALUE(UCDN_STATUS_UNKNOWN_METRIC, 4);
VALUE(UCDN_STATUS_BUFFER_TOO_SMALL, 5);
VALUE(UCDN_STATUS_BAD_CONFIG, 6);
VALUE(UCDN_STATUS_INTERNAL, 7);

BYTES(sizeof(ucdn_reason), 4);
VALUE(UCDN_REASON_DELEGATED, 0);
VALUE(UCDN_REASON_SOFT_LIMIT, 1);
VALUE(UCDN_REASON_HARD_LIMIT, 2);
VALUE(UCDN_REASON_USAGE_UNKNOWN, 3);
VALUE(UCDN_REASON_EXPIRED, 4);
VALUE(UCDN_REASON_DRAINED, 5);
VALUE(UCDN_REASON_NO_COVERAGE, 6);
VALUE(UCDN_REASON_FALLBACK_HOST, 7);

/* `reserved` is held only by each structure's size, since new fields are cut from it. */
BYTES(sizeof(ucdn_request), 88);
BYTES(_Alignof(ucdn_request), 8);
FIELD(ucdn_request, address, const uint8_t *, 0);
FIELD(ucdn_request, address_length, size_t, 8);
FIELD(ucdn_request, host, const char *, 16);
FIELD(ucdn_request, path, const char *, 24);
FIELD(ucdn_request, session_key, const uint8_t *, 32);
FIELD(ucdn_request, session_key_length, size_t, 40);
FIELD(ucdn_request, kind, uint32_t, 48);

BYTES(sizeof(ucdn_decision), 376);
BYTES(_Alignof(ucdn_decision), 8);
FIELD(ucdn_decision, reason, enum ucdn_reason, 0);
FIELD(ucdn_decision, scope, uint8_t, 4);
FIELD(ucdn_decision, dcdn, char[65], 5);
FIELD(ucdn_decision, target, char[262], 70);
FIELD(ucdn_decision, location_length, size_t, 336);

FUNCTION(ucdn_open, struct ucdn_engine *(const char *, char *, size_t));
FUNCTION(ucdn_decide, enum ucdn_status(const ucdn_engine *, const struct ucdn_request *,
                                       struct ucdn_decision *, char *, size_t));
FUNCTION(ucdn_report, ucdn_status(const ucdn_engine *, const char *, const char *, const char *, double));
FUNCTION(ucdn_reload, ucdn_status(const ucdn_engine *, char *, size_t));
FUNCTION(ucdn_close, void(ucdn_engine *));
FUNCTION(ucdn_status_text, const char *(uint32_t));

int main(int argc, char **argv) {
  assert(argc == 2);
  char text[256];
  ucdn_engine *engine = ucdn_open(argv[1], text, sizeof text);
  assert(engine != NULL);
  assert(ucdn_report(engine, "east", "east-metrics", "egress", 1e9) == UCDN_STATUS_OK);
  assert(ucdn_reload(engine, text, sizeof text) == UCDN_STATUS_OK);

  ucdn_request request = {
      .address = (const uint8_t[]){192, 0, 2, 7},
      .address_length = 4,
      .host = "video.example.com",
      .path = "/live.m3u8",
      .session_key = (const uint8_t *)"key",
      .session_key_length = 3,
      .kind = UCDN_HTTP,
  };
  ucdn_decision decision;
  assert(ucdn_decide(engine, &request, &decision, text, sizeof text) == UCDN_STATUS_OK);
  assert(decision.reason == UCDN_REASON_DELEGATED && decision.scope == 24);
  assert(strcmp(decision.dcdn, "east") == 0 && strcmp(decision.target, "cdn.east.example") == 0);
  assert(strcmp(text, "http://cdn.east.example/live.m3u8") == 0);
  assert(decision.location_length == strlen(text));

  request.address = (const uint8_t[]){198, 51, 100, 7};
  request.kind = UCDN_DNS;
  assert(ucdn_decide(engine, &request, &decision, NULL, 0) == UCDN_STATUS_OK);
  assert(decision.reason == UCDN_REASON_NO_COVERAGE && decision.location_length == 0);

  request.host = "other.example";
  assert(ucdn_decide(engine, &request, &decision, NULL, 0) == UCDN_STATUS_UNKNOWN_HOST);
  assert(strlen(ucdn_status_text(UCDN_STATUS_UNKNOWN_HOST)) > 0);
  ucdn_close(engine);
  return 0;
}
