processes:
  etcd1: sh member.sh etcd1 $PORT_CLIENT1 $PORT_PEER1
  etcd2: sh member.sh etcd2 $PORT_CLIENT2 $PORT_PEER2
  etcd3: sh member.sh etcd3 $PORT_CLIENT3 $PORT_PEER3
ports: [client1, client2, client3, peer1, peer2, peer3]
probe:
  etcd:
    - http://127.0.0.1:$PORT_CLIENT1
    - http://127.0.0.1:$PORT_CLIENT2
    - http://127.0.0.1:$PORT_CLIENT3
  every: 100 ms
  timeout: 300 ms
ready: >-
  curl --noproxy * --fail --fail-early --silent --show-error --max-time 2
  127.0.0.1:$PORT_CLIENT1/health 127.0.0.1:$PORT_CLIENT2/health 127.0.0.1:$PORT_CLIENT3/health
leader: >-
  sh -c 'curl --noproxy "*" --silent 127.0.0.1:$(printenv PORT_CLIENT${MEMBER#etcd})/metrics
  | grep -qx "etcd_server_is_leader 1"'
