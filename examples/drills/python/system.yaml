processes:
  proxy: python proxy.py $PORT_PROXY $PORT_WEB1 $PORT_WEB2
  web1: python -m http.server $PORT_WEB1 --bind 127.0.0.1 --directory $DIR
  web2: python -m http.server $PORT_WEB2 --bind 127.0.0.1 --directory $DIR
ports: [proxy, web1, web2]
probe: {http: "http://127.0.0.1:$PORT_PROXY/", timeout: 500 ms}
settle: 1 s
