#!/bin/bash
# Kubernetes on one node. clusters.py starts this as process 1 of new namespaces, in a folder that
# has the settings and the images. The API is served on the socket $1. It all ends with the input.
set -eu
test $$ = 1
here=$PWD controllers=$2

# Nothing of the machine can be changed from here on, but for this folder.
mount --bind . "$here" && cd "$here"
mkdir lib log tmp
mount --bind lib /var/lib
mount --bind log /var/log
mount -t tmpfs run /run
stand_in() { file=$(mktemp -p /run) && echo "$2" >"$file" && mount --bind -o ro "$file" "$1"; }
stand_in /etc/hosts "127.0.0.1 localhost node"
stand_in /etc/resolv.conf ""
mount --bind /proc/sys /proc/sys
mount --bind /proc/sys/net /proc/sys/net
mount -o remount,bind,ro /proc/sys
# The kubelet will not start unless it reads these values.
stand_in /proc/sys/vm/overcommit_memory 1
stand_in /proc/sys/vm/panic_on_oom 0
stand_in /proc/sys/kernel/panic 10
stand_in /proc/sys/kernel/panic_on_oops 1
stand_in /proc/sys/kernel/keys/root_maxkeys 1000000
stand_in /proc/sys/kernel/keys/root_maxbytes 25000000
umount --lazy /sys
mount -t sysfs -o ro sysfs /sys
mount -t tmpfs groups /sys/fs/cgroup
for name in $controllers; do
  mkdir "/sys/fs/cgroup/$name"
  mount -t cgroup -o "${name/systemd/none,name=systemd}" cgroup "/sys/fs/cgroup/$name"
done
mount -o remount,bind,ro /
mount --make-rshared /
for path in /etc /proc/sys/vm/swappiness /sys/module/nf_conntrack/parameters/hashsize; do
  test ! -w $path
done

# Its network has no link to the machine's.
hostname node
ip link set lo up
ip link add pods address 02:00:00:00:00:01 type bridge
ip address add 10.244.0.1/24 dev pods
ip link set pods up
ip route add 10.96.0.0/24 dev pods
sysctl -qw net.ipv4.ip_forward=1 net.bridge.bridge-nf-call-iptables=1

export HOME=$here TMPDIR=$here/tmp KUBECONFIG=$here/inner
serve() { "$@" >"log/$1.log" 2>&1 </dev/null & }
await() { for _ in {1..200}; do "$@" >/dev/null 2>&1 && return; sleep 0.3; done; "$@"; }
openssl genrsa -out key 2048 2>/dev/null
printf 'listen api\n bind fd@%s\n server api 127.0.0.1:6443\n' "$1" >api.cfg
serve haproxy -db -n 500 -f api.cfg
serve etcd --data-dir /run/etcd
serve containerd --config containerd.toml
serve kube-apiserver --etcd-servers=http://127.0.0.1:2379 --cert-dir=pki --advertise-address=10.244.0.1 \
  --service-cluster-ip-range=10.96.0.0/24 --token-auth-file=tokens --authorization-mode=RBAC \
  --service-account-{key-file,signing-key-file}=key --service-account-issuer=https://node \
  --kubelet-preferred-address-types=InternalIP --allow-privileged
for image in *.tar; do await ctr --namespace k8s.io images import "$image"; done
await kubectl get --raw /readyz
alone=(--kubeconfig=inner --leader-elect=false --secure-port=0)
serve kube-controller-manager "${alone[@]}" --service-account-private-key-file=key --flex-volume-plugin-dir=plugins
serve kube-scheduler "${alone[@]}"
serve kubelet --kubeconfig=inner --config=kubelet.json --node-ip=10.244.0.1
serve kube-proxy --kubeconfig=inner --cluster-cidr=10.244.0.0/24 --conntrack-max-per-core=0 --oom-score-adj=0
await kubectl wait node/node --for=condition=Ready --timeout=1s
await kubectl get serviceaccount default
echo ready
cat >/dev/null
