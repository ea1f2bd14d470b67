x-built: &built
  build:
    context: .
    args:
      BASE_IMAGE: ${BASE_IMAGE:-debian:bookworm-slim}

x-web: &web
  <<: *built
  command: python3 -m http.server 8000 --directory /srv

services:
  proxy:
    <<: *built
    command: haproxy -db -f /etc/shop.cfg
    environment: {LISTEN: ":8000", WEB1: "web1:8000", WEB2: "web2:8000"}
    ports: ["127.0.0.1:${PORT_PROXY}:8000"]
  web1: *web
  web2: *web
