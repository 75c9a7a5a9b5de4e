#!/usr/bin/env bash
# Fetches a real address-to-country table of about a million prefixes into target/tables, where the
# benchmarks find it when UCDN_TABLES=real. It is the npm package
# @ip-location-db/geo-whois-asn-country: data of the Number Resource Organization, CC BY 4.0.
set -euo pipefail

folder="$(dirname "$0")/../target/tables"
mkdir -p "$folder"
cd "$folder"
archive=$(npm pack --silent @ip-location-db/geo-whois-asn-country@2.3.2026061719)
tar -xzf "$archive" --strip-components=1 package/geo-whois-asn-country-ipv{4,6}.csv
rm "$archive"
