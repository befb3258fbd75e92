needs = [client, memory]
fsreserve = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('fsreserve',
    'changes.c', 'files.c', 'grant.c', 'reserve.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
