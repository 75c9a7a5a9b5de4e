/* Verifies a viewer's token, and prints the URL with the dCDN's. */
#include <stdio.h>

#include "ucdn.h"

int main(int count, char **arguments) {
  char text[1024];
  ucdn_engine *engine = ucdn_open_with_tokens(arguments[1], text, sizeof text);
  if (!engine || ucdn_reload(engine, text, sizeof text) != UCDN_STATUS_OK) {
    fprintf(stderr, "%s\n", text);
    return 1;
  }
  for (int at = 2; at < count; at++) {
    const uint8_t client[] = {192, 0, 2, 7};
    ucdn_request request = {.address = client, .address_length = 4, .host = "video.example.com", .path = arguments[at]};
    ucdn_decision decision;
    ucdn_status status = ucdn_decide_signed(engine, &request, &decision, text, sizeof text);
    puts(status == UCDN_STATUS_OK ? text : ucdn_status_text(status));
  }
  ucdn_close(engine);
  return 0;
}
