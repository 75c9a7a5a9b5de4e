#!/usr/bin/env bash
# Fetches real tables from address to country and to AS number into target/tables, where the
# benchmarks find them when UCDN_TABLES=real. They are the npm packages geo-whois-asn-country and
# asn of @ip-location-db: data of the Number Resource Organization, RouteViews and DB-IP, CC BY 4.0.
set -euo pipefail

folder="$(dirname "$0")/../target/tables"
mkdir -p "$folder"
cd "$folder"
archive=$(npm pack --silent @ip-location-db/geo-whois-asn-country@2.3.2026061719)
tar -xzf "$archive" --strip-components=1 package/geo-whois-asn-country-ipv{4,6}.csv
rm "$archive"
archive=$(npm pack --silent @ip-location-db/asn@2.3.2026061719)
tar -xzf "$archive" --strip-components=1 package/asn-ipv{4,6}.csv
rm "$archive"
