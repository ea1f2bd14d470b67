network: private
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
probe:
  redis: redis+sentinel://$HOST_DB1,$HOST_DB2,$HOST_DB3/store
  timeout: 500 ms
ready: sh ready.sh
leader: sh -c 'redis-cli -h $MEMBER_HOST role | grep -qx master'
