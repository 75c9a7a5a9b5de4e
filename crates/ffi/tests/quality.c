/* Scores from outside, for a configuration in which east comes before west. */
#include <assert.h>
#include <string.h>

#include "ucdn.h"

static int goes_to(ucdn_engine *engine, const char *dcdn) {
  const uint8_t client[4] = {192, 0, 2, 7};
  const ucdn_request request = {.address = client, .address_length = 4, .host = "video.example.com"};
  ucdn_decision decision;
  assert(ucdn_decide(engine, &request, &decision, NULL, 0) == UCDN_STATUS_OK);
  return strcmp(decision.dcdn, dcdn) == 0;
}

int main(int argc, char **argv) {
  assert(argc == 2);
  char text[2048];
  ucdn_engine *engine = ucdn_open(argv[1], NULL, 0);
  assert(engine != NULL && goes_to(engine, "east"));
  assert(ucdn_report_quality(engine, NULL, NULL, 0) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(ucdn_report_quality(engine, "{\"dcdn\": \"north\", \"score\": 1}", NULL, 0) == UCDN_STATUS_UNKNOWN_DCDN);
  assert(ucdn_report_quality(engine, "{\"dcdn\": \"east\", \"score\": 7}", text, sizeof text) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(strstr(text, "from 0 to 1") != NULL);

  const char *scores = "[{\"dcdn\": \"east\", \"score\": 0.2}, {\"dcdn\": \"west\", \"score\": 0.8}]";
  assert(ucdn_report_quality(engine, scores, NULL, 0) == UCDN_STATUS_OK && goes_to(engine, "west"));
  assert(ucdn_quality(engine, text, 20) == UCDN_STATUS_BUFFER_TOO_SMALL);
  assert(ucdn_quality(engine, text, sizeof text) == UCDN_STATUS_OK && strstr(text, "\"degraded\"") != NULL);
  ucdn_close(engine);
  return 0;
}
