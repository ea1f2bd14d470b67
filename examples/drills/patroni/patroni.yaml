# What both members share. system.yaml gives each its name, folder and ports.
scope: shop
bootstrap:
  dcs:
    ttl: 20
    loop_wait: 1
    retry_timeout: 3
    postgresql:
      use_pg_rewind: true
      parameters:
        shared_buffers: 16MB
        unix_socket_directories: ""
        wal_keep_size: 64MB
  # Everything listens on loopback only, and is thrown away, so no password is asked.
  initdb: [no-sync, {auth: trust}, {locale: C}, {encoding: UTF8}, {wal-segsize: "1"}]
postgresql:
  authentication:
    superuser: {username: postgres}
    replication: {username: replicator}
  basebackup: {checkpoint: fast}
  remove_data_directory_on_rewind_failure: true
  remove_data_directory_on_diverged_timelines: true
