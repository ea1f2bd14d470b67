processes:
  etcd1: sh member.sh etcd1 $PORT_CLIENT1 $PORT_PEER1
  etcd2: sh member.sh etcd2 $PORT_CLIENT2 $PORT_PEER2
  etcd3: sh member.sh etcd3 $PORT_CLIENT3 $PORT_PEER3
ports: [client1, client2, client3, peer1, peer2, peer3]
probe: {python: "client.py:write", every: 100 ms, timeout: 300 ms}
ready: python client.py
