# Every key that a system of processes could have in 0.3.0. $TOY is tests/support/toy_service.py.
setup: mkdir $DIR/data
processes:
  first: python -S $TOY $PORT_A
  web2: [python, -S, "${TOY}", $PORT_B]
members: {web1: [first]}
ports: [a, b]
probe: {python: "../support/toy_service.py:ask", every: 100 ms, timeout: 3 s}
faults: {kill: 100%, pause: 0%}
ready: test -d $DIR/data
verify: sh -c 'for name in data; do test -d $DIR/$name; done'
settle: 400 ms
patience: 3 s
