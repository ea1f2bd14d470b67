# Passes once both replicas are in sync, and every sentinel knows that and knows the others.
primary=$(redis-cli -p "$PORT_SENTINEL1" sentinel get-master-addr-by-name store | tail -n 1)
expect() {
  test "$(grep -c "$2")" = "$1" || { echo "$3"; exit 1; }
}
redis-cli -p "$primary" info replication | expect 2 state=online "a replica is not in sync" || exit
for port in "$PORT_SENTINEL1" "$PORT_SENTINEL2" "$PORT_SENTINEL3"; do
  # Each field stands on one line, and its value on the next.
  printf 'sentinel replicas store\nsentinel sentinels store\ninfo sentinel\n' | redis-cli -p "$port" |
    sed -n -e '/^flags$/{n;p;}' -e '/^master-port$/{n;p;}' -e 's/^sentinel_tilt:0.*/steady/p' |
    expect 7 "^slave$\|^sentinel$\|^$primary$\|^steady$" "the sentinel on $port is not ready" || exit
done
