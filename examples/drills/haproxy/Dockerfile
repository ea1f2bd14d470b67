ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}
RUN command -v haproxy && command -v python3 \
  || (apt-get update && apt-get install -y --no-install-recommends haproxy python3)
COPY haproxy.cfg /etc/shop.cfg
