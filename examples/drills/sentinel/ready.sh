# Passes once both replicas are in sync, and every sentinel knows that and knows the others.
primary=$(redis-cli -h "$HOST_DB1" -p 26379 sentinel get-master-addr-by-name store | head -n 1)
expect() {
  test "$(grep -c "$2")" = "$1" || { echo "$3"; exit 1; }
}
redis-cli -h "$primary" info replication | expect 2 state=online "a replica is not in sync" || exit
for host in "$HOST_DB1" "$HOST_DB2" "$HOST_DB3"; do
  # Each field stands on one line, and its value on the next.
  printf 'sentinel replicas store\nsentinel sentinels store\ninfo sentinel\n' | redis-cli -h "$host" -p 26379 |
    sed -n -e '/^flags$/{n;p;}' -e '/^master-host$/{n;p;}' -e 's/^sentinel_tilt:0.*/steady/p' |
    expect 7 "^slave$\|^sentinel$\|^$primary$\|^steady$" "the sentinel on $host is not ready" || exit
done
