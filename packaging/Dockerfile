# From the top of the source: docker build -f packaging/Dockerfile -t hearsay .

FROM debian:12-slim AS build
COPY . /source
RUN BUILD_DIR=/build /source/run package

FROM debian:12-slim
COPY --from=build /build/hearsay_*.deb /tmp/
# The package needs some systemd-sysusers, and apt would otherwise choose all of systemd.
RUN apt-get update \
    && apt-get install -y --no-install-recommends systemd-standalone-sysusers /tmp/hearsay_*.deb \
    && rm -r /tmp/*.deb /var/lib/apt/lists/*
# By number, so that Kubernetes can tell that it is not root.
USER 65534:65534
EXPOSE 7400 7401 7402 7403 7404
ENTRYPOINT ["hearsayd"]
