compose: compose.yaml
ports: [proxy]
probe: {http: "http://127.0.0.1:$PORT_PROXY/", every: 50 ms, timeout: 250 ms}
faults: [kill, pause, isolate]
