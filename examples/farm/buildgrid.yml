# A BuildGrid for one machine. scripts/farm fills in @PORT@ and @DIRECTORY@.
server:
  - !channel
    address: "127.0.0.1:@PORT@"
    insecure-mode: true

connections:
  - !sql-connection &sql
    connection-string: postgresql+psycopg2://farm@/postgres?host=@DIRECTORY@
    pool-size: 20

storages:
  - !disk-storage &storage
    path: "@DIRECTORY@/cas"

caches:
  - !lru-action-cache &cache
    storage: *storage
    max-cached-refs: 100000
    allow-updates: true
    cache-failed-actions: false

schedulers:
  - !sql-scheduler &scheduler
    sql: *sql
    storage: *storage
    action-cache: *cache
    poll-interval: 0.1
    assigners:
      - !priority-age-assigner
        count: 1
        interval: 0.1

instances:
  - name: ""
    services:
      - !action-cache
        cache: *cache
      - !execution
        scheduler: *scheduler
      - !cas
        storage: *storage
      - !bytestream
        storage: *storage

thread-pool-size: 200
