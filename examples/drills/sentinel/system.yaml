setup: sh setup.sh
processes:
  redis1: redis-server $DIR/redis1/conf
  redis2: redis-server $DIR/redis2/conf
  redis3: redis-server $DIR/redis3/conf
  sentinel1: redis-sentinel $DIR/sentinel1/conf
  sentinel2: redis-sentinel $DIR/sentinel2/conf
  sentinel3: redis-sentinel $DIR/sentinel3/conf
members:
  db1: [redis1, sentinel1]
  db2: [redis2, sentinel2]
  db3: [redis3, sentinel3]
ports: [redis1, redis2, redis3, sentinel1, sentinel2, sentinel3]
probe:
  redis: redis+sentinel://127.0.0.1:$PORT_SENTINEL1,127.0.0.1:$PORT_SENTINEL2,127.0.0.1:$PORT_SENTINEL3/store
  timeout: 500 ms
ready: sh ready.sh
leader: sh -c 'redis-cli -p $(printenv PORT_REDIS${MEMBER#db}) role | grep -qx master'
