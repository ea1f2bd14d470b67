# Passes once every replica streams, and Patroni calls it one, or it could not take over.
replicas=$(($(env | grep -c '^HOST_PG') - 1))
expect() {
  test "$(grep -o "$1" | wc -l)" = $replicas || { echo "$2"; exit 1; }
}
psql -XAt -h "$HOST_PROXY" -U postgres -c 'SELECT state FROM pg_stat_replication' |
  expect streaming "a replica does not stream" || exit
curl --noproxy '*' --silent --max-time 2 "$HOST_PG1:8008/cluster" |
  expect '"role": "\(replica\|sync_standby\)", "state": "\(running\|streaming\)"' "Patroni misses a replica"
