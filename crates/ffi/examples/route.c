/* Routes one client, reports that its dCDN is full, and routes it again.
 *
 *   cargo build --release -p ucdn-ffi
 *   cc -Icrates/ffi/include crates/ffi/examples/route.c target/release/libucdn_ffi.a -lm -o route
 *   ./route config/pushed.toml 192.0.2.7
 */
#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#include "ucdn.h"

static ucdn_status route(const ucdn_engine *engine, const char *client) {
  uint8_t address[16];
  int is_ipv6 = strchr(client, ':') != NULL;
  if (inet_pton(is_ipv6 ? AF_INET6 : AF_INET, client, address) != 1) {
    return UCDN_STATUS_INVALID_ARGUMENT;
  }
  ucdn_request request = {
      .address = address,
      .address_length = is_ipv6 ? 16 : 4,
      .host = "video.example.com",
      .path = "/live/main.m3u8",
  };
  ucdn_decision decision;
  char location[2048];
  ucdn_status status = ucdn_decide(engine, &request, &decision, location, sizeof location);
  if (status == UCDN_STATUS_OK) {
    printf("%s %s\n", decision.reason == UCDN_REASON_DELEGATED ? decision.dcdn : "fallback", location);
  }
  return status;
}

static ucdn_status route_at(const ucdn_engine *engine, const char *client, double bits_per_second) {
  ucdn_status status = ucdn_report(engine, "east", "east-metrics", "egress", bits_per_second);
  return status == UCDN_STATUS_OK ? route(engine, client) : status;
}

int main(int argc, char **argv) {
  if (argc != 3) {
    fprintf(stderr, "usage: %s CONFIG CLIENT\n", argv[0]);
    return 2;
  }
  char error[512];
  ucdn_engine *engine = ucdn_open(argv[1], error, sizeof error);
  if (engine == NULL) {
    fprintf(stderr, "%s\n", error);
    return 1;
  }
  ucdn_status status = route_at(engine, argv[2], 10e9);
  if (status == UCDN_STATUS_OK) {
    status = route_at(engine, argv[2], 60e9);
  }
  if (status != UCDN_STATUS_OK) {
    fprintf(stderr, "%s\n", ucdn_status_text(status));
  }
  ucdn_close(engine);
  return status != UCDN_STATUS_OK;
}
