# Passes once every replica has caught up, and Patroni calls it one, or it could not take over.
replicas=$(($(env | grep -c '^HOST_PG') - 1))
expect() {
  test "$(grep -o "$1" | wc -l)" = $replicas || { echo "$2"; exit 1; }
}
ask() { psql -XAt -h "$HOST_PROXY" -U postgres -c "$1"; }
# A replica that streams may still be far behind. It must have replayed what was written by now.
written=$(ask 'SELECT pg_current_wal_lsn()') || exit
sleep 0.2
ask "SELECT state FROM pg_stat_replication WHERE replay_lsn >= '$written'" |
  expect streaming "a replica has not caught up" || exit
curl --noproxy '*' --silent --max-time 2 "$HOST_PG1:8008/cluster" |
  expect '"role": "\(replica\|sync_standby\)", "state": "\(running\|streaming\)"' "Patroni misses a replica"
