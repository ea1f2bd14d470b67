setup: cp patroni.yaml $DIR
processes:
  # Through version 3 of the API, Patroni 3.0.2 takes the lead back after a `pause`, and writes are lost.
  etcd: >-
    etcd --enable-v2 --data-dir $DIR/etcd --initial-cluster default=http://127.0.0.1:$PORT_PEER
    --listen-client-urls http://127.0.0.1:$PORT_ETCD --advertise-client-urls http://127.0.0.1:$PORT_ETCD
    --listen-peer-urls http://127.0.0.1:$PORT_PEER --initial-advertise-peer-urls http://127.0.0.1:$PORT_PEER
  proxy: haproxy -db -f haproxy.cfg
  pg1:
    command: &patroni >-
      sh -c 'PATH=$PATH:$(echo /usr/lib/postgresql/*/bin | tr " " "\n" | tail -n 1);
      cd $DIR && exec patroni patroni.yaml'
    user: postgres  # PostgreSQL refuses to run as root
    env:
      PATRONI_NAME: pg1
      PATRONI_ETCD_HOSTS: 127.0.0.1:$PORT_ETCD
      PATRONI_POSTGRESQL_DATA_DIR: $DIR/pg1
      PATRONI_POSTGRESQL_PGPASS: $DIR/pg1.pgpass
      PATRONI_POSTGRESQL_LISTEN: 127.0.0.1:$PORT_PG1
      PATRONI_POSTGRESQL_CONNECT_ADDRESS: 127.0.0.1:$PORT_PG1
      PATRONI_RESTAPI_LISTEN: 127.0.0.1:$PORT_API1
  pg2:
    command: *patroni
    user: postgres
    env:
      PATRONI_NAME: pg2
      PATRONI_ETCD_HOSTS: 127.0.0.1:$PORT_ETCD
      PATRONI_POSTGRESQL_DATA_DIR: $DIR/pg2
      PATRONI_POSTGRESQL_PGPASS: $DIR/pg2.pgpass
      PATRONI_POSTGRESQL_LISTEN: 127.0.0.1:$PORT_PG2
      PATRONI_POSTGRESQL_CONNECT_ADDRESS: 127.0.0.1:$PORT_PG2
      PATRONI_RESTAPI_LISTEN: 127.0.0.1:$PORT_API2
ports: [etcd, peer, proxy, pg1, pg2, api1, api2]
probe:
  postgres: postgresql://postgres@127.0.0.1:$PORT_PROXY/postgres
  every: 100 ms
leader: >-
  sh -c 'curl --noproxy "*" --fail --silent --max-time 2
  127.0.0.1:$(printenv PORT_API${MEMBER#pg})/primary'
# The replica must stream, and Patroni must call it one, or it could not take over.
ready: >-
  sh -c 'psql -XAt -h 127.0.0.1 -p $PORT_PROXY -U postgres -c "SELECT state FROM pg_stat_replication"
  | grep -qx streaming && curl --noproxy "*" --silent --max-time 2 127.0.0.1:$PORT_API1/cluster
  | grep -q "\"role\": \"replica\", \"state\": \"\(running\|streaming\)\""'
patience: 2 min
