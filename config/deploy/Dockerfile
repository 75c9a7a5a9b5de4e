# From the top of the repository:
#
#   docker build -f config/deploy/Dockerfile -t ucdn .
#   docker run --rm -it ucdn demo
#   docker run --rm --network host -v /etc/ucdn:/etc/ucdn:ro -v ucdn:/var/lib/ucdn ucdn

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 65532 -g 65532 /var/lib/ucdn
COPY --from=build /source/target/release/ucdn /usr/local/bin/ucdn
USER 65532:65532
ENV UCDN_CONFIG=/etc/ucdn/ucdn.toml
ENTRYPOINT ["ucdn"]
CMD ["serve"]
