kubernetes:
  manifests: web.yaml
  context: ""  # of a cluster for tests; `kubectl config get-contexts` lists them
ports: [web]
probe: {http: "http://127.0.0.1:$PORT_WEB/", every: 100 ms}
patience: 30 s
