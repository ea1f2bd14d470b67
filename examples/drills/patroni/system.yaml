network: private
setup: cp patroni.yaml $DIR
processes:
  # Through version 3 of etcd's API, Patroni 3.0.2 takes the lead back after a `pause`, and writes are
  # lost. So version 2 is used where there is one, which is before etcd 3.6.
  etcd: >-
    sh -c 'exec etcd $(etcd --help 2>&1 | grep -o "^ *--enable-v2") --data-dir $DIR/etcd
    --listen-client-urls http://$HOST_ETCD:2379 --advertise-client-urls http://$HOST_ETCD:2379'
  proxy: haproxy -db -f haproxy.cfg
  pg1: &member
    command: >-
      sh -c 'PATH=$PATH:$(echo /usr/lib/postgresql/*/bin | tr " " "\n" | tail -n 1); cd $DIR;
      API=$(etcd --help 2>&1 | grep -q "^ *--enable-v2" || echo 3);
      exec env PATRONI_NAME=$NAME PATRONI_ETCD${API}_HOSTS=$HOST_ETCD:2379
      PATRONI_POSTGRESQL_DATA_DIR=$DIR/$NAME PATRONI_POSTGRESQL_PGPASS=$DIR/$NAME.pgpass
      PATRONI_POSTGRESQL_CONNECT_ADDRESS=$AT:5432 PATRONI_RESTAPI_CONNECT_ADDRESS=$AT:8008
      patroni patroni.yaml'
    user: postgres  # PostgreSQL refuses to run as root
    env: {NAME: pg1, AT: $HOST_PG1}
  pg2: {<<: *member, env: {NAME: pg2, AT: $HOST_PG2}}
clients: [proxy]
probe:
  postgres: postgresql://postgres@$HOST_PROXY/postgres
  every: 100 ms
leader: curl --noproxy * --fail --silent --max-time 2 $MEMBER_HOST:8008/primary
ready: sh ready.sh
patience: 2 min
