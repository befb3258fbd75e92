needs = [threads]
base = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('base',
    'error.c', 'file.c', 'log.c', 'process.c', 'replace.c', 'text.c', 'thread.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
