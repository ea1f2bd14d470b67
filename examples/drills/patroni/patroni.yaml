# What both members share. system.yaml gives each its name, folder and address.
scope: shop
restapi: {listen: "0.0.0.0:8008"}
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
  initdb: [no-sync, {auth: trust}, {locale: C}, {encoding: UTF8}, {wal-segsize: "1"}]
postgresql:
  listen: 0.0.0.0:5432
  # Only the copy's own hosts can reach it, and it is thrown away, so no password is asked.
  pg_hba: [host all all all trust, host replication all all trust]
  authentication:
    superuser: {username: postgres}
    replication: {username: replicator}
  basebackup: {checkpoint: fast}
  remove_data_directory_on_rewind_failure: true
  remove_data_directory_on_diverged_timelines: true
