# Redis and Sentinel write to their configuration, so each gets a file of its own.
# Sentinels ping once a second. With a down-after as short as that, they now and then fail over
# twice, and the writes that the first new primary takes are lost.
set -e
configure() {
  mkdir "$DIR/$1"
  { echo "bind 127.0.0.1"; echo "port $2"; echo "dir \"$DIR/$1\""; cat; } >"$DIR/$1/conf"
}
for n in 1 2 3; do
  configure redis$n "$(printenv PORT_REDIS$n)" <<END
appendonly yes
save ""
repl-diskless-sync-delay 0
$(test $n = 1 || echo replicaof 127.0.0.1 "$PORT_REDIS1")
END
  configure sentinel$n "$(printenv PORT_SENTINEL$n)" <<END
sentinel monitor store 127.0.0.1 $PORT_REDIS1 2
sentinel down-after-milliseconds store 2000
sentinel failover-timeout store 4000
END
done
