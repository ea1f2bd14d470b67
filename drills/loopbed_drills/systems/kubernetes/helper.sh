# The one process of a helper pod. It runs each line of its input, and then prints "end" and the
# status. When the input closes, or the pod is told to end, it undoes every fault first.
stopped= healing= table=77
trap 'thaw; heal' EXIT
trap exit TERM INT HUP PIPE

# The processes whose control group has this in its name: a container's id, or a pod's.
pids() { grep -l "${1:?}" /proc/[0-9]*/cgroup 2>/dev/null | cut -d/ -f3; }

states() { for pid in $(pids "$1"); do echo "$pid $(sed 's/.*) //' "/proc/$pid/stat" 2>/dev/null)"; done; }

# In rounds, since a process may start another before the signal reaches it.
freeze() {
  for round in 1 2; do
    found=$(pids "$1")
    stopped="$stopped $found"
    kill -STOP $found 2>/dev/null
  done
  echo $found
}

crash() { freeze "$1"; kill -KILL $found 2>/dev/null; :; }

thaw() { kill -CONT $stopped 2>/dev/null; stopped=; }

# Runs a script in the network that has the pod's address, and so never in the node's.
inside() {
  for pid in $(pids "$1"); do
    if nsenter -t "$pid" -n ip -o address 2>/dev/null | grep -qF " $2/"; then
      nsenter -t "$pid" -n sh -ec "$3"
      return
    fi
  done
  echo "no process of the pod was found"
  return 1
}

# Packets to the address $4, of the family $3, go to the loopback device and vanish there. Those
# from it then fail the check of their reverse path.
block() {
  undo=$(inside "$1" "$2" '
    for file in /proc/sys/net/ipv4/conf/*/rp_filter; do
      echo "echo $(cat $file) >$file"
      echo 1 >$file
    done') || { echo "$undo"; return 1; }
  rule="priority 1 table $table" route="$4 dev lo table $table"
  healing="inside '$1' $2 'set +e; $undo; ip $3 rule del $rule; ip $3 route del $route'; $healing"
  inside "$1" "$2" "ip $3 rule | grep -q '^1:' || ip $3 rule add $rule; ip $3 route replace $route"
}

blocked() { inside "$1" "$2" "ip -4 route list table $table || :; ip -6 route list table $table || :"; }

heal() { eval "$healing"; healing=; }

while read -r line; do
  eval "$line" 2>&1
  echo "end $?"
done
