format: 1
engine: 'packchain'
remote: 'a5e713c089955c7c'
lock: 'rename'
hash: 'sha1'
head: 'refs/heads/main'
protected: []
retention: 2592000
used: 59211
refs:
  refs/heads/main: {id: 'd7a418ba6af3b1ed88c15aa9bb7d6edcd3e034a8', chain: '78a624340ecd4d7d5ecdf84f3b7af958d96966d7de3bcad945bd01e245b3715b'}
  refs/tags/v1: {id: '0b457a688c2c9f1f72aa8bd629e22199d4a92ed1', peeled: 'd7a418ba6af3b1ed88c15aa9bb7d6edcd3e034a8', chain: '78a624340ecd4d7d5ecdf84f3b7af958d96966d7de3bcad945bd01e245b3715b'}
lfs:
  prunes: 0
gc:
  epoch: 1
  tombstones: []
  sweeps:
  - {epoch: 1, ids: '87451bef6fc105a3726f75cab513ee0ffeff9e3feb8d9da30c22a839cfe194b0'}
  weighed: '42f083493224c539'
log:
  entry: '29c3486690987070392718f8e7a42e37c0032727f637bec0131655f3fd37627c'
  sequence: 5
  floor: 5
  checkpoint: 'b0f5b4485f137b80d6f16aa4f97e0b93d5d56fd6f94e590e43a3cbb580430d78'
revision: 7
swaps: '08f1e95e5fd2d2c7 1847ae96ecb55585 fc2fc6c46050c490 f97e004fbe402f42 285bf86453d73885 2cef019f1585e1fb 8a5ed6898ba37c50'
checksum: '3276b3f26692e9b8'
