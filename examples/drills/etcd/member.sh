# One member: sh member.sh NAME CLIENT_PORT PEER_PORT
at=http://127.0.0.1
exec etcd --name "$1" --data-dir "$DIR/$1" --election-timeout 1000 \
  --listen-client-urls "$at:$2" --advertise-client-urls "$at:$2" \
  --listen-peer-urls "$at:$3" --initial-advertise-peer-urls "$at:$3" \
  --initial-cluster "etcd1=$at:$PORT_PEER1,etcd2=$at:$PORT_PEER2,etcd3=$at:$PORT_PEER3"
