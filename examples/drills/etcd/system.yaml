network: private
processes:
  etcd1:
    command: &etcd >-
      etcd --name $NAME --data-dir $DIR/$NAME
      --listen-client-urls http://$AT:2379 --advertise-client-urls http://$AT:2379
      --listen-peer-urls http://$AT:2380 --initial-advertise-peer-urls http://$AT:2380
      --initial-cluster etcd1=http://$HOST_ETCD1:2380,etcd2=http://$HOST_ETCD2:2380,etcd3=http://$HOST_ETCD3:2380
    env: {NAME: etcd1, AT: $HOST_ETCD1}
  etcd2: {command: *etcd, env: {NAME: etcd2, AT: $HOST_ETCD2}}
  etcd3: {command: *etcd, env: {NAME: etcd3, AT: $HOST_ETCD3}}
probe:
  etcd: ["http://$HOST_ETCD1:2379", "http://$HOST_ETCD2:2379", "http://$HOST_ETCD3:2379"]
  every: 100 ms
  timeout: 300 ms
ready: >-
  curl --noproxy * --fail --fail-early --silent --show-error --max-time 2
  $HOST_ETCD1:2379/health $HOST_ETCD2:2379/health $HOST_ETCD3:2379/health
leader: >-
  sh -c 'curl --noproxy "*" --silent --max-time 2 $MEMBER_HOST:2379/metrics | grep -qx "etcd_server_is_leader 1"'
