# CPU:   docker build -f docker/Dockerfile -t heartgate .
# CUDA:  docker build -f docker/Dockerfile -t heartgate:cuda --build-arg TORCH=cuda .
# libtorch brings its own CUDA libraries and the NVIDIA runtime brings the driver, so both use the same base.
ARG BUILD_IMAGE=docker.io/library/rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=docker.io/library/debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
# Debian keeps only the newest version of a package, so a pinned one would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends g++ python3-pip \
    && rm -rf /var/lib/apt/lists/*
ARG TORCH=cpu
ENV HEARTGATE_CACHE=/opt/heartgate
WORKDIR /src
COPY scripts/libtorch scripts/
RUN scripts/libtorch "${TORCH}"
COPY Cargo.toml Cargo.lock build.rs ./
COPY benches/load.rs benches/
COPY migrations migrations
COPY models models
COPY proto proto
COPY reader reader
COPY src src
# Only the shared libraries go on to the image.
RUN LIBTORCH="$(scripts/libtorch "${TORCH}")" cargo build --release --locked \
    && install -s target/release/heartgate /usr/local/bin/ \
    && find /opt/heartgate -type f ! -path '*/torch/lib/*.so*' ! -path '*/nvidia/*.so*' ! -iname 'licen*' -delete \
    && find /opt/heartgate -type d -empty -delete \
    && rm -rf target

FROM ${RUNTIME_IMAGE}
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /opt/heartgate /opt/heartgate
COPY --from=build /usr/local/bin/heartgate /usr/local/bin/
ENV HEARTGATE_LISTEN=0.0.0.0:8080 \
    HEARTGATE_LOG_FORMAT=json \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 65532:65532
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["heartgate", "ready"]
ENTRYPOINT ["heartgate"]
CMD ["serve"]
