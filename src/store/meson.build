needs = [backing, codec, segment, zsmalloc]
store = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('store',
    'check.c', 'cursor.c', 'entry.c', 'group.c', 'group_cache.c', 'index.c',
    'io.c', 'read.c', 'rebuild.c', 'recover.c', 'root.c', 'session.c',
    'snapshot.c', 'store.c', 'writeback.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
