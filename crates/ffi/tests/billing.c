/* For a configuration in which east costs 0.5 a GB. */
#include <assert.h>
#include <string.h>

#include "ucdn.h"

int main(int argc, char **argv) {
  assert(argc == 2);
  char text[2048];
  ucdn_engine *engine = ucdn_open(argv[1], NULL, 0);
  assert(engine != NULL);
  assert(ucdn_set_billed_volume(engine, "north", "{\"volume\": \"3 TB\"}", NULL, 0) == UCDN_STATUS_UNKNOWN_DCDN);
  assert(ucdn_set_billed_volume(engine, "east", "{\"volume\": 3}", text, sizeof text) == UCDN_STATUS_INVALID_ARGUMENT);
  assert(strstr(text, "with its unit") != NULL);
  assert(ucdn_set_billed_volume(engine, "east", "{\"volume\": \"3 TB\"}", NULL, 0) == UCDN_STATUS_OK);
  assert(ucdn_billing(engine, false, text, 20) == UCDN_STATUS_BUFFER_TOO_SMALL);
  assert(ucdn_billing(engine, false, text, sizeof text) == UCDN_STATUS_OK && strstr(text, "\"cost\":1500.0") != NULL);
  assert(ucdn_billing(engine, true, text, sizeof text) == UCDN_STATUS_OK && strstr(text, "\"cost\":0.0") != NULL);
  ucdn_close(engine);
  return 0;
}
