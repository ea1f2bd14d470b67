processes:
  proxy: >-
    env LISTEN=127.0.0.1:$PORT_PROXY WEB1=127.0.0.1:$PORT_WEB1 WEB2=127.0.0.1:$PORT_WEB2
    haproxy -db -f haproxy.cfg
  web1: python -m http.server $PORT_WEB1 --bind 127.0.0.1 --directory $DIR
  web2: python -m http.server $PORT_WEB2 --bind 127.0.0.1 --directory $DIR
ports: [proxy, web1, web2]
probe: {http: "http://127.0.0.1:$PORT_PROXY/", every: 50 ms, timeout: 250 ms}
