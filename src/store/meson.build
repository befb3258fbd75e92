needs = [backing, codec, zsmalloc]
store = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('store',
    'background.c', 'batch.c', 'check.c', 'commands.c', 'dedup.c', 'entry.c',
    'group.c', 'index.c', 'io.c', 'pass.c', 'pressure.c', 'restore.c',
    'room.c', 'save.c', 'session.c', 'snapshot.c', 'spare.c', 'store.c',
    'survey.c', 'writeback.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
