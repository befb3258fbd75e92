needs = [store]
state = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('state',
    'footprint.c', 'lock.c', 'reader.c', 'restore.c', 'save.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
