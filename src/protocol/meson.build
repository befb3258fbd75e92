needs = [base]
protocol = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('protocol',
    'fd_store.c', 'paths.c', 'sockets.c', 'takeover.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
