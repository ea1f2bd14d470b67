# Redis and Sentinel write to their configuration, so each gets a file of its own.
# Sentinels ping once a second. With a down-after as short as that, they now and then fail over
# twice, and the writes that the first new primary takes are lost.
set -e
configure() {
  mkdir "$DIR/$1"
  { echo "dir \"$DIR/$1\""; cat; } >"$DIR/$1/conf"
}
for n in 1 2 3; do
  configure redis$n <<END
$(cat redis.conf)
$(test $n = 1 || echo replicaof "$HOST_DB1" 6379)
END
  configure sentinel$n <<END
sentinel monitor store $HOST_DB1 6379 2
sentinel down-after-milliseconds store 2000
sentinel failover-timeout store 4000
END
done
