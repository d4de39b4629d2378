format: 1
engine: 'packchain'
remote: 'c50ed80ea2b110d9'
lock: 'rename'
hash: 'sha1'
head: 'refs/heads/main'
protected: []
retention: 2592000
used: 321598
refs:
  refs/heads/main: {id: '4b9646445a9a7d639c7c832eacb8bcd979f1ed2d', chain: '29fb4a445ab76869591bb556b4abf50ecc500a7053549ff7a53017af826a2988'}
  refs/tags/v1: {id: '87eb8fbd6d01400c9e1e56fb517f697bdca7e9de', peeled: '4b9646445a9a7d639c7c832eacb8bcd979f1ed2d', chain: '29fb4a445ab76869591bb556b4abf50ecc500a7053549ff7a53017af826a2988'}
lfs:
  prunes: 0
gc:
  epoch: 1
  tombstones: []
  sweeps:
  - {epoch: 1, ids: '2c461e26e09658989950d01a4c5056f38c37faf71f00904d2f2125ec4f6b2f74'}
  weighed: 'bd4112f6e5104072'
log:
  entry: '6f10451195a7baaaa1f526bcaeaa327df1e3ee5614018b38acce59d75e65b5d1'
  sequence: 5
  floor: 5
  checkpoint: 'a7ca29296ec17088f13806b427f8eff807975cf7b696b912b15501f9e21ae4ad'
revision: 7
swaps: '087c8548e766d6f8 19301e6816fb6df9 27d94c6d5c256769 ee859652fb36347e fe19f5afa74e1f79 b58b112327957c19 cb0be1279b635a82'
checksum: '2fd29bced8e82afc'
